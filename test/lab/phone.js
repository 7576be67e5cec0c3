/** A real v2ray as the client of a share link. The link is read here, by its published format, and not by the product. */
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { TRUST_ENV } from './certificates.js';
import { freePort } from './sockets.js';
import { startV2ray } from './upstreams.js';

/** Gives the client's own SOCKS port, as a proxy for the lab's clients. */
export async function startPhone(lab, link) {
  const listen = { host: '127.0.0.1', port: await freePort() };
  const inbound = { listen: listen.host, port: listen.port, protocol: 'socks', settings: { udp: true } };
  const path = join(lab.folder, `phone-${listen.port}.json`);
  await writeFile(path, JSON.stringify({ inbounds: [inbound], outbounds: [outboundOf(link)] }));
  const { kill } = await startV2ray('the phone', listen, path, { env: TRUST_ENV });
  return { type: 'socks', ...listen, close: kill };
}

export function outboundOf(link) {
  const { protocol, address, port, id, security, sni } = link.startsWith('vmess://') ? readVmess(link) : readUri(link);
  const users = [{ id, encryption: 'none', alterId: 0 }];
  return {
    protocol,
    settings:
      protocol === 'trojan' ? { servers: [{ address, port, password: id }] } : { vnext: [{ address, port, users }] },
    streamSettings: { security, tlsSettings: { serverName: sni } },
  };
}

function readVmess(link) {
  const { add: address, port, id, tls, sni } = JSON.parse(atob(link.slice('vmess://'.length)));
  return { protocol: 'vmess', address, port: Number(port), id, security: tls || 'none', sni };
}

function readUri(link) {
  const { protocol, hostname: address, port, username, searchParams } = new URL(link);
  const { security, sni } = Object.fromEntries(searchParams);
  return {
    protocol: protocol.slice(0, -1),
    address,
    port: Number(port),
    id: decodeURIComponent(username),
    security,
    sni,
  };
}
