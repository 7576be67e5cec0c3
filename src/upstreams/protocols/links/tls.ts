import type { Tls } from '../../upstream.ts';
import { refuse, withoutUndefined, type Fields } from './fields.ts';
import type { Query } from './syntax.ts';
import { checkedKey, inlinePem } from './values.ts';

/** For protocols on which `security` or `tls` switches TLS on and off. */
export function optionalTls(fields: Fields, { byDefault = false } = {}): Tls | undefined {
  const security = fields.text('security', 'tls')?.toLowerCase();
  if (security === undefined) return byDefault || fields.text('pbk') ? tlsOf(fields) : undefined;
  // Matched by their start, since adverts get glued on.
  if (/^(x?tls|reality|1$|true$)/.test(security)) return tlsOf(fields);
  if (/^(none|0$|false$)/.test(security)) return undefined;
  // Some lists write vmess's cipher here, which says nothing of TLS.
  if (security === 'auto') return byDefault || fields.flag('tls') ? tlsOf(fields) : undefined;
  refuse('security must be none, tls or reality');
}

export function tlsOf(fields: Fields): Tls {
  const security = fields.word('security');
  const isReality = security?.startsWith('reality') || (!security?.startsWith('tls') && fields.text('pbk'));
  return withoutUndefined({
    sni: fields.text('sni', 'peer', 'servername'),
    alpn: fields.list('alpn'),
    fingerprint: fields.word('fp', 'fingerprint', 'clientfingerprint'),
    insecure: fields.flag('insecure', 'allowinsecure', 'skipcertverify'),
    reality: isReality ? realityOf(fields) : undefined,
    ech: fields.text('ech'),
    pinnedSha256: pinOf(fields),
    certificate: inlinePem(fields, 'ca'),
    disableSni: fields.flag('disablesni') || undefined,
  });
}

function realityOf(fields: Fields): Tls['reality'] {
  const publicKey = checkedKey(fields.text('pbk', 'publickey'), 'REALITY public key').toString('base64url');
  const shortId = fields.text('sid', 'shortid');
  if (shortId && !/^[\da-f]{1,16}$/i.test(shortId)) refuse('the REALITY short id must be at most 16 hex digits');
  return withoutUndefined({ publicKey, shortId, spiderX: fields.text('spx'), mldsa65Verify: fields.text('pqv') });
}

function pinOf(fields: Fields): string | undefined {
  const pin = fields.word('pinsha256', 'pcs', 'hpkp')?.replace(/[:-]/g, '');
  if (pin === undefined || /^[\da-f]{64}$/.test(pin)) return pin;
  // Going on without the pin would trust servers that the link does not.
  refuse('the certificate pin must be one SHA-256 in hex');
}

export function securityQuery(tls: Tls | undefined): Query {
  return tls ? { security: 'tls', ...tlsQuery(tls) } : { security: 'none' };
}

/** Clients know the switch for certificate checks by a different name for each protocol. */
export function tlsQuery(tls: Tls, insecureName = 'allowInsecure', pinName = 'pcs'): Query {
  const { reality } = tls;
  return {
    ...(reality && {
      security: 'reality',
      pbk: reality.publicKey,
      sid: reality.shortId,
      spx: reality.spiderX,
      pqv: reality.mldsa65Verify,
    }),
    sni: tls.sni,
    alpn: tls.alpn,
    fp: tls.fingerprint,
    [insecureName]: tls.insecure,
    ech: tls.ech,
    [pinName]: tls.pinnedSha256,
    ca: tls.certificate,
    disable_sni: tls.disableSni,
  };
}
