/** Remote servers: a real v2ray each, which sends every destination to this machine from 127.0.1.N (UDP: 127.3.X.N). */
import { execa } from 'execa';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { coreBinary } from './binaries.js';
import { issueCertificate } from './certificates.js';
import { startFaultProxy } from './fault-proxy.js';
import { freePort, ignore, LAB_HOST, serve } from './sockets.js';
import { startServer } from './processes.js';

const SERVER_NAME = 'upstream.lab.test';
const CIPHER = 'aes-128-gcm';
/** v2ray binds with SO_REUSEPORT, so two UDP sessions on one address may get one port, and then each other's replies. */
const UDP_ADDRESSES = 250;

const DIALECTS = {
  vmess: {
    settings: (id) => ({ clients: [{ id, alterId: 0 }] }),
    link({ host, port, secret, name }) {
      const fields = { v: '2', ps: name, add: host, port, id: secret, aid: 0, scy: 'auto', net: 'tcp' };
      return `vmess://${Buffer.from(JSON.stringify(fields)).toString('base64')}`;
    },
  },
  vless: {
    tls: true,
    settings: (id) => ({ clients: [{ id }], decryption: 'none' }),
    link: (server) => uri('vless', server.secret, server, `?encryption=none&security=tls&sni=${SERVER_NAME}`),
  },
  trojan: {
    tls: true,
    settings: (password) => ({ clients: [{ password }] }),
    link: (server) => uri('trojan', server.secret, server, `?sni=${SERVER_NAME}`),
  },
  shadowsocks: {
    settings: (password) => ({ method: CIPHER, password, network: 'tcp,udp' }),
    link: (server) => uri('ss', Buffer.from(`${CIPHER}:${server.secret}`).toString('base64url'), server, ''),
  },
};

export const PROTOCOLS = Object.keys(DIALECTS);

/**
 * For a test that names no protocol. VMess will not do: the server's replay filter has false positives, and of n
 * connections in two minutes it leaves about n² / 8,000,000 unanswered.
 */
const PLAIN_VLESS = {
  settings: DIALECTS.vless.settings,
  link: (server) => uri('vless', server.secret, server, '?encryption=none'),
};

function uri(scheme, user, { host, port, name }, query) {
  return `${scheme}://${user}@${host}:${port}${query}#${encodeURIComponent(name)}`;
}

/** With `faults`, the link leads through a fault proxy, which is the upstream's `fault`. `ws` suits VLESS and Trojan. */
export async function startUpstream({ number, folder, name = `up-${number}`, faults, ws, ...named }) {
  const [protocol, dialect] = named.protocol ? [named.protocol, DIALECTS[named.protocol]] : ['vless', PLAIN_VLESS];
  const secret = randomUUID();
  const listen = { host: LAB_HOST, port: await freePort(LAB_HOST) };
  const configPath = join(folder, `upstream-${number}.json`);
  await writeFile(configPath, JSON.stringify(await serverConfig(dialect, { number, protocol, secret, listen, ws })));
  const { kill, restart } = await startV2ray(name, listen, configPath);
  const fault = faults ? await startFaultProxy(listen) : undefined;
  const { host, port } = fault ?? listen;
  const link = dialect.link({ host, port, secret, name }).replace('#', ws ? '&type=ws#' : '#');
  const close = () => Promise.all([kill(), fault?.close()]);
  return { number, name, protocol, host, port, secret, link, fault, kill, restart, close };
}

export async function startV2ray(name, listen, configPath, options) {
  const binary = await coreBinary('v2ray4');
  const runArguments = (await isVersion4(binary)) ? ['-config', configPath] : ['run', '-c', configPath];
  return startServer(name, listen, binary, runArguments, options);
}

let versionOutput;

async function isVersion4(binary) {
  versionOutput ??= execa(binary, ['-version'], { reject: false, stdin: 'ignore' });
  return (await versionOutput).stdout.startsWith('V2Ray 4.');
}

async function serverConfig({ settings, tls }, { number, protocol, secret, listen, ws }) {
  const inbound = { listen: listen.host, port: listen.port, protocol, settings: settings(secret) };
  if (tls) {
    const { cert, key } = await issueCertificate([SERVER_NAME]);
    const certificates = [{ certificate: cert.split('\n'), key: key.split('\n') }];
    inbound.streamSettings = { network: ws ? 'ws' : 'tcp', security: 'tls', tlsSettings: { certificates } };
  }
  return {
    log: { loglevel: 'error', access: 'none' },
    // The server waits for late replies and passes the origin's close on at once, so a test sees the cluster's own
    // timeouts. The outbound keeps a second, since with none it may drop what it has not yet handed over.
    policy: { levels: { 0: { uplinkOnly: 0, downlinkOnly: 30 }, 1: { uplinkOnly: 1, downlinkOnly: 30 } } },
    inbounds: [inbound],
    outbounds: [
      outboundFrom(`127.0.1.${number}`, 'tcp'),
      ...Array.from({ length: UDP_ADDRESSES }, (_, index) => outboundFrom(`127.3.${index}.${number}`, `udp-${index}`)),
    ],
    routing: {
      rules: [{ type: 'field', network: 'udp', balancerTag: 'udp' }],
      balancers: [{ tag: 'udp', selector: ['udp-'] }],
    },
  };
}

function outboundFrom(sendThrough, tag) {
  return { tag, protocol: 'freedom', sendThrough, settings: { redirect: '127.0.0.1:0', userLevel: 1 } };
}

/** A server that never worked, at the cost of a socket: `kind` is 'refusing' or 'silent'. */
export async function startDeadUpstream({ kind, name }) {
  const silent = await serve(createServer((socket) => socket.resume()));
  // The local port of a connection refuses callers, and nobody else is given it meanwhile.
  const holder = kind === 'refusing' && connect({ host: LAB_HOST, port: silent.port, localAddress: LAB_HOST });
  if (holder) await once(holder.on('error', ignore), 'connect');
  const port = holder ? holder.localPort : silent.port;
  const link = DIALECTS.vmess.link({ host: LAB_HOST, port, secret: randomUUID(), name });
  return { name, kind, host: LAB_HOST, port, link, close: silent.close };
}
