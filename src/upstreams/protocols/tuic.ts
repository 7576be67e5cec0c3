import { refuse } from '../../lib/errors.ts';
import type { Tuic } from '../upstream.ts';
import { cut, percentDecode, splitLink, writeLink } from './links/syntax.ts';
import { tlsOf, tlsQuery } from './links/tls.ts';
import { passwordOf, serverOf, uuidOf } from './links/values.ts';
import { singBoxServer } from './outbounds/server.ts';
import { must, SING_BOX_QUIC } from './outbounds/support.ts';
import { singBoxTls, tlsNeeds } from './outbounds/tls.ts';
import type { ProtocolSpec } from './spec.ts';

export const tuic: ProtocolSpec<Tuic> = {
  schemes: ['tuic'],
  read(body) {
    const { userinfo, fields } = splitLink(body);
    const [uuid, password] = cut(percentDecode(userinfo), ':');
    return fields.set('uuid', uuid).set('password', password);
  },
  build(fields) {
    if (fields.exact('token')) refuse('no core speaks TUIC 4, which has a token in place of a uuid and password');
    return {
      protocol: 'tuic',
      ...serverOf(fields, 443),
      uuid: uuidOf(fields, { allowShort: false }),
      password: passwordOf(fields),
      congestion: fields.word('congestioncontrol', 'congestioncontroller', 'congestion'),
      udpRelayMode: fields.word('udprelaymode'),
      tls: tlsOf(fields),
    };
  },
  write: (upstream) =>
    writeLink('tuic', [upstream.uuid, upstream.password], upstream, {
      congestion_control: upstream.congestion,
      udp_relay_mode: upstream.udpRelayMode,
      ...tlsQuery(upstream.tls, 'allow_insecure'),
    }),
  needs: (upstream) => [must('tuic', SING_BOX_QUIC), ...tlsNeeds(upstream)],
  carriesUdp: () => true,
  singBox: (upstream, core) => ({
    ...singBoxServer('tuic', upstream),
    uuid: upstream.uuid,
    password: upstream.password,
    congestion_control: upstream.congestion,
    udp_relay_mode: upstream.udpRelayMode,
    tls: singBoxTls(upstream, core),
  }),
};
