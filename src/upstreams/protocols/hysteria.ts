import type { Hysteria } from '../upstream.ts';
import { refuse } from './links/fields.ts';
import { hysteriaQuery, hysteriaSettingsOf } from './link-hysteria.ts';
import { readPasswordLink, writeLink, type LinkFormat } from './links/syntax.ts';

export const hysteriaLink: LinkFormat<Hysteria> = {
  schemes: ['hysteria', 'hy'],
  read: readPasswordLink,
  build(fields) {
    if ((fields.word('protocol') ?? 'udp') !== 'udp') refuse('no core runs hysteria over anything but plain UDP');
    // Links name the only method, xplus, in `obfs`. Configs put the password there.
    const obfs = fields.exact('obfs');
    const password = fields.exact('obfsparam') ?? (obfs === 'xplus' || obfs === 'none' ? undefined : obfs);
    return { protocol: 'hysteria', ...hysteriaSettingsOf(fields), obfs: password ? { password } : undefined };
  },
  write(upstream) {
    const { password, obfs } = upstream;
    const { sni, ...query } = hysteriaQuery(upstream);
    return writeLink('hysteria', [], upstream, {
      auth: password,
      peer: sni,
      obfs: obfs && 'xplus',
      obfsParam: obfs?.password,
      ...query,
    });
  },
};
