import { refuse } from '../../lib/errors.ts';
import type { Trojan } from '../upstream.ts';
import { addPluginTransport } from './links/plugin.ts';
import { readPasswordLink, writeLink } from './links/syntax.ts';
import { layersOf, layersQuery } from './links/transport.ts';
import { passwordOf, serverOf } from './links/values.ts';
import { singBoxServer } from './outbounds/server.ts';
import { singBoxStream, streamNeeds, v2rayStream } from './outbounds/stream.ts';
import type { ProtocolSpec } from './spec.ts';

export const trojan: ProtocolSpec<Trojan> = {
  schemes: ['trojan', 'trojan-go'],
  read: readPasswordLink,
  build(fields) {
    if (fields.word('encryption')?.startsWith('ss;')) refuse("no core speaks trojan-go's Shadowsocks layer");
    addPluginTransport(fields);
    return {
      protocol: 'trojan',
      ...serverOf(fields, 443),
      password: passwordOf(fields),
      ...layersOf(fields, { tlsByDefault: true }),
    };
  },
  write: (upstream) => writeLink('trojan', [upstream.password], upstream, layersQuery(upstream)),
  needs: streamNeeds,
  carriesUdp: () => true,
  v2ray(upstream, core) {
    const { host: address, port, password } = upstream;
    return v2rayStream(upstream, core, { servers: [{ address, port, password }] });
  },
  singBox: (upstream, core) => ({
    ...singBoxServer('trojan', upstream),
    password: upstream.password,
    ...singBoxStream(upstream, core),
  }),
};
