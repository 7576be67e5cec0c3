/** This folder is the demo: four local servers that send every request to a local origin, so nothing leaves the machine. */
import { createHmac } from 'node:crypto';
import { asUuid } from '../../lib/hash.ts';
import { formatEndpoint } from '../../lib/net/endpoint.ts';
import type { Secret } from '../../lib/secret.ts';
import { DEMO_PROTOCOLS, demoName, listenAddress, originPort, type DemoProtocol } from './layout.ts';

export interface Demo {
  /** Where the servers are: an address, or a container's name. */
  host: string;
  /** The first of `DEMO_PORT_COUNT` consecutive ports: the servers', then the origin's. */
  port: number;
  /** The servers' credentials derive from it. */
  secret: Secret;
}

export interface DemoSettings {
  links: string[];
  healthUrl: string;
  speedTestUrl: string;
  tryUrl: string;
}

/** `.test` is reserved, and the name is never looked up. */
const SITE = 'http://demo.exitpool.test';
const CIPHER = 'aes-128-gcm';

export function demoSettings({ host, port, secret }: Demo): DemoSettings {
  const links = DEMO_PROTOCOLS.map((protocol, index) => {
    const id = credential(secret, protocol);
    const address = formatEndpoint({ host, port: port + index });
    const link = {
      vmess: `vmess://${id}@${address}?encryption=auto&type=tcp`,
      vless: `vless://${id}@${address}?encryption=none&type=tcp`,
      trojan: `trojan://${id}@${address}?security=none&type=tcp`,
      shadowsocks: `ss://${Buffer.from(`${CIPHER}:${id}`).toString('base64url')}@${address}`,
    }[protocol];
    return `${link}#${demoName(protocol)}`;
  });
  return { links, healthUrl: `${SITE}/generate_204`, speedTestUrl: `${SITE}/megabyte`, tryUrl: `${SITE}/` };
}

/** One config, for v2ray 4 or 5, that runs all four servers. The origin at `originHost` takes the same `port`. */
export function demoServerConfig({ host, port, originHost, secret }: Demo & { originHost: string }): object {
  return {
    log: { loglevel: 'warning', access: 'none' },
    inbounds: DEMO_PROTOCOLS.map((protocol, index) => ({
      tag: protocol,
      listen: listenAddress(host),
      port: port + index,
      protocol,
      settings: inboundSettings(protocol, credential(secret, protocol)),
    })),
    outbounds: DEMO_PROTOCOLS.map((protocol) => ({
      tag: `${protocol}-origin`,
      protocol: 'freedom',
      settings: { redirect: formatEndpoint({ host: originHost, port: originPort(port, protocol) }) },
    })),
    routing: {
      rules: DEMO_PROTOCOLS.map((tag) => ({ type: 'field', inboundTag: [tag], outboundTag: `${tag}-origin` })),
    },
  };
}

function inboundSettings(protocol: DemoProtocol, id: string): object {
  return {
    vmess: { clients: [{ id, alterId: 0 }] },
    vless: { clients: [{ id }], decryption: 'none' },
    trojan: { clients: [{ password: id }] },
    shadowsocks: { method: CIPHER, password: id, network: 'tcp,udp' },
  }[protocol];
}

/** Shaped as a UUID, which also does as a password. */
function credential(secret: Secret, protocol: DemoProtocol): string {
  return asUuid(createHmac('sha256', secret.reveal()).update(demoName(protocol)).digest('hex'));
}
