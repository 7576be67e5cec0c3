import type { CoreBuild } from '../../cores/core.ts';
import type { Need } from './support.ts';

export type Json = Record<string, unknown>;

/** How the cores dial one protocol. An outbound is only asked for where the core meets the needs. */
export interface Dialer<U> {
  needs(upstream: U): Need[];
  carriesUdp(upstream: U): boolean;
  /** The outbound for v2ray and Xray, which share a schema. */
  v2ray?(upstream: U, core: CoreBuild): Json;
  /** A `detour` given as an object is a second outbound that carries the first. */
  singBox?(upstream: U, core: CoreBuild): Json & { detour?: Json };
}

export function singBoxServer(type: string, { host, port }: { host: string; port: number }): Json {
  return { type, server: host, server_port: port };
}

/** The `settings` that v2ray's socks and http outbounds share. */
export function v2rayLogin(server: { host: string; port: number; username?: string; password?: string }): Json {
  const { host: address, port, username = '', password = '' } = server;
  return {
    servers: [{ address, port, users: username || password ? [{ user: username, pass: password }] : undefined }],
  };
}
