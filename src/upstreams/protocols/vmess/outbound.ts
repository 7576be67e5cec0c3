import type { CoreBuild } from '../../cores/core.ts';
import type { Vmess } from '../../upstream.ts';
import { singBoxServer, type Dialer } from '../outbounds/dialer.ts';
import { singBoxStream, streamNeeds, v2rayStream } from '../outbounds/stream.ts';
import { ANY, EVERY_CORE, NO_CORE, supports, wish, type Support } from '../outbounds/support.ts';
import { canonicalUuid } from '../outbounds/user-id.ts';

const CIPHERS = new Map<string, Support>([
  ['auto', EVERY_CORE],
  ['aes-128-gcm', EVERY_CORE],
  ['chacha20-poly1305', EVERY_CORE],
  ['none', { ...EVERY_CORE, xray: [ANY, '26.7.11'] }],
  ['zero', { v2ray: '4.35', xray: [ANY, '26.7.11'], 'sing-box': ANY }],
]);

export const vmessDialer: Dialer<Vmess> = {
  needs: (upstream) => [
    ...streamNeeds(upstream),
    wish(`the vmess cipher ${upstream.cipher}`, CIPHERS.get(upstream.cipher) ?? NO_CORE),
    ...(upstream.alterId > 0 ? [wish('alterId', { v2ray: ANY, 'sing-box': ANY })] : []),
  ],
  carriesUdp: () => true,
  v2ray(upstream, core) {
    const user = { id: canonicalUuid(upstream.uuid), alterId: upstream.alterId, security: cipherOf(upstream, core) };
    return {
      protocol: 'vmess',
      settings: { vnext: [{ address: upstream.host, port: upstream.port, users: [user] }] },
      streamSettings: v2rayStream(upstream, core),
    };
  },
  singBox: (upstream, core) => ({
    ...singBoxServer('vmess', upstream),
    uuid: canonicalUuid(upstream.uuid),
    alter_id: upstream.alterId,
    security: cipherOf(upstream, core),
    ...singBoxStream(upstream, core),
  }),
};

/** The client picks the cipher and a server takes any, so `auto` stands in for one that the core lacks. */
function cipherOf({ cipher }: Vmess, core: CoreBuild): string {
  return supports(core, CIPHERS.get(cipher) ?? NO_CORE) ? cipher : 'auto';
}
