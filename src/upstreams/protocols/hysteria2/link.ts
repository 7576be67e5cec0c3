import type { Hysteria2 } from '../../upstream.ts';
import { refuse } from '../links/fields.ts';
import { hysteriaQuery, hysteriaSettingsOf } from '../link-hysteria.ts';
import { readPasswordLink, writeLink, type LinkFormat } from '../links/syntax.ts';

export const hysteria2Link: LinkFormat<Hysteria2> = {
  schemes: ['hysteria2', 'hy2'],
  read: readPasswordLink,
  build(fields) {
    const password = fields.exact('obfspassword', 'obfsparam');
    const type = fields.text('obfs')?.toLowerCase() ?? (password ? 'salamander' : 'none');
    const obfs = type === 'none' ? undefined : { type, password: password ?? refuse('the obfs password is missing') };
    return { protocol: 'hysteria2', ...hysteriaSettingsOf(fields), obfs };
  },
  write: (upstream) =>
    writeLink('hysteria2', [upstream.password], upstream, {
      obfs: upstream.obfs?.type,
      'obfs-password': upstream.obfs?.password,
      ...hysteriaQuery(upstream),
    }),
};
