import type { CoreBuild } from '../../cores/core.ts';
import type { Hysteria, Hysteria2 } from '../../upstream.ts';
import { singBoxServer, type Dialer, type Json } from '../outbounds/dialer.ts';
import { singBoxTls, tlsNeeds, v2rayTls } from '../outbounds/tls.ts';
import { must, NO_CORE, SING_BOX_QUIC } from '../outbounds/support.ts';

/** Hysteria 1 cannot start without a stated bandwidth. These are modest, since it sends at that rate whatever is lost. */
const DEFAULT_MBPS = { up: 10, down: 50 };
const HOP_SECONDS = 30;
const SALAMANDER = 'salamander';

export const hysteriaDialer: Dialer<Hysteria> = {
  needs: (upstream) => [must('hysteria', SING_BOX_QUIC), ...tlsNeeds(upstream)],
  carriesUdp: () => true,
  singBox: (upstream, core) => ({
    ...singBoxCommon(upstream, core),
    auth_str: upstream.password,
    obfs: upstream.obfs?.password,
    up_mbps: Math.ceil(upstream.upMbps || DEFAULT_MBPS.up),
    down_mbps: Math.ceil(upstream.downMbps || DEFAULT_MBPS.down),
  }),
};

export const hysteria2Dialer: Dialer<Hysteria2> = {
  needs(upstream) {
    const obfs = upstream.obfs?.type ?? SALAMANDER;
    return [
      must('hysteria2', { ...SING_BOX_QUIC, xray: '26.3.27' }),
      ...(obfs === SALAMANDER ? [] : [must(`the obfuscation ${obfs}`, NO_CORE)]),
      ...tlsNeeds(upstream),
    ];
  },
  carriesUdp: () => true,
  v2ray(upstream, core) {
    const { host: address, port, password, obfs, ports, upMbps, downMbps, tls } = upstream;
    return {
      protocol: 'hysteria',
      settings: { version: 2, address, port },
      streamSettings: {
        network: 'hysteria',
        hysteriaSettings: { version: 2, auth: password },
        finalmask: {
          udp: obfs && [{ type: SALAMANDER, settings: { password: obfs.password } }],
          quicParams: {
            // Xray panics without an interval.
            udpHop: ports && { ports, interval: HOP_SECONDS },
            brutalUp: upMbps ? `${upMbps} mbps` : undefined,
            brutalDown: downMbps ? `${downMbps} mbps` : undefined,
          },
        },
        ...v2rayTls({ ...upstream, tls: { ...tls, alpn: tls.alpn ?? ['h3'] } }, core),
      },
    };
  },
  singBox: (upstream, core) => ({
    ...singBoxCommon(upstream, core),
    password: upstream.password,
    obfs: upstream.obfs && { type: SALAMANDER, password: upstream.obfs.password },
    up_mbps: upstream.upMbps && Math.ceil(upstream.upMbps),
    down_mbps: upstream.downMbps && Math.ceil(upstream.downMbps),
  }),
};

function singBoxCommon(upstream: Hysteria | Hysteria2, core: CoreBuild): Json {
  const ranges = upstream.ports?.split(',').map((range) => range.split('-'));
  return {
    ...singBoxServer(upstream.protocol, upstream),
    server_ports: ranges?.map(([first, last = first]) => `${first}:${last}`),
    tls: singBoxTls(upstream, core),
  };
}
