import type { Trojan } from '../upstream.ts';
import { refuse } from './links/fields.ts';
import { readPasswordLink, writeLink, type LinkFormat } from './links/syntax.ts';
import { layersOf, layersQuery } from './links/transport.ts';
import { passwordOf, serverOf } from './links/values.ts';

export const trojanLink: LinkFormat<Trojan> = {
  schemes: ['trojan', 'trojan-go'],
  read: readPasswordLink,
  build(fields) {
    if (fields.word('encryption')?.startsWith('ss;')) refuse("no core speaks trojan-go's Shadowsocks layer");
    return {
      protocol: 'trojan',
      ...serverOf(fields, 443),
      password: passwordOf(fields),
      ...layersOf(fields, { tlsByDefault: true }),
    };
  },
  write: (upstream) => writeLink('trojan', [upstream.password], upstream, layersQuery(upstream)),
};
