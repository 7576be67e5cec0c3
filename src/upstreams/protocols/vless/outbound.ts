import type { Vless } from '../../upstream.ts';
import { singBoxServer, type Dialer } from '../outbounds/dialer.ts';
import { singBoxStream, streamNeeds, v2rayStream } from '../outbounds/stream.ts';
import { ANY, must, NO_CORE, type Need } from '../outbounds/support.ts';
import { canonicalUuid } from '../outbounds/user-id.ts';

const VISION = 'xtls-rprx-vision';

export const vlessDialer: Dialer<Vless> = {
  needs: (upstream) => [
    ...streamNeeds(upstream),
    ...(upstream.flow ? [flowNeed(upstream)] : []),
    ...(upstream.encryption ? [must('VLESS encryption', { xray: '25.9.5' })] : []),
  ],
  carriesUdp: () => true,
  v2ray(upstream, core) {
    const user = { id: canonicalUuid(upstream.uuid), encryption: upstream.encryption ?? 'none', flow: upstream.flow };
    return {
      protocol: 'vless',
      settings: { vnext: [{ address: upstream.host, port: upstream.port, users: [user] }] },
      streamSettings: v2rayStream(upstream, core),
    };
  },
  singBox: (upstream, core) => ({
    ...singBoxServer('vless', upstream),
    uuid: canonicalUuid(upstream.uuid),
    // sing-box lets UDP through to port 443 anyway, and knows no name for that.
    flow: upstream.flow && VISION,
    // Vision demands XUDP, which v2ray servers misread.
    packet_encoding: upstream.flow ? 'xudp' : '',
    ...singBoxStream(upstream, core),
  }),
};

function flowNeed({ flow, transport, tls, encryption }: Vless): Need {
  if (flow !== VISION && flow !== `${VISION}-udp443`) return must(`the flow ${flow}`, NO_CORE);
  if (encryption || (tls && transport.type === 'tcp')) return must('the vision flow', { xray: ANY, 'sing-box': ANY });
  return must(`the vision flow ${tls ? `over ${transport.type}` : 'without TLS'}`, NO_CORE);
}
