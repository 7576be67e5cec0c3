import type { Secret } from '../base/secret.ts';
import type { Endpoint } from '../net/endpoint.ts';

/** The inner hop: plain VLESS, which carries UDP inside TCP and whose header HAProxy can read. */
export function vlessOutbound(tag: string, { host, port }: Endpoint, id: Secret, level?: number): object {
  return {
    tag,
    protocol: 'vless',
    settings: { vnext: [{ address: host, port, users: [{ id: id.reveal(), encryption: 'none', level }] }] },
  };
}
