import { isIP } from 'node:net';

export const DEMO_PROTOCOLS = ['vmess', 'vless', 'trojan', 'shadowsocks'] as const;
export type DemoProtocol = (typeof DEMO_PROTOCOLS)[number];

export const DEMO_PORT_COUNT = 2 * DEMO_PROTOCOLS.length;

export function demoName(protocol: DemoProtocol): string {
  return `demo-${protocol}`;
}

/** Each server has an origin port of its own, by which the origin knows who carried a request. */
export function originPort(firstPort: number, protocol: DemoProtocol): number {
  return firstPort + DEMO_PROTOCOLS.length + DEMO_PROTOCOLS.indexOf(protocol);
}

/** Any name but `localhost` is a container's, whose address is not known until it runs. */
export function listenAddress(host: string): string {
  if (isIP(host)) return host;
  return host === 'localhost' ? '127.0.0.1' : '0.0.0.0';
}
