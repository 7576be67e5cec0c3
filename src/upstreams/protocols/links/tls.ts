import { refuse } from '../../../lib/errors.ts';
import type { Tls } from '../../upstream.ts';
import { ECH_BY_DNS } from '../outbounds/ech.ts';
import { withoutUndefined, type Fields } from './fields.ts';
import { base64Bytes, type Query } from './syntax.ts';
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
    ech: echOf(fields),
    pinnedSha256: pinsOf(fields),
    pinnedPublicKeys: publicKeyPinsOf(fields),
    verifyNames: fields.list('vcn', 'verifypeercertbyname'),
    certificate: inlinePem(fields, 'ca'),
    ...clientCertificateOf(fields),
    disableSni: fields.flag('disablesni') || undefined,
  });
}

function realityOf(fields: Fields): Tls['reality'] {
  const publicKey = checkedKey(fields.text('pbk', 'publickey'), 'REALITY public key').toString('base64url');
  const shortId = fields.text('sid', 'shortid');
  if (shortId && !/^[\da-f]{1,16}$/i.test(shortId)) refuse('the REALITY short id must be at most 16 hex digits');
  return withoutUndefined({ publicKey, shortId, spiderX: fields.text('spx'), mldsa65Verify: fields.text('pqv') });
}

function echOf(fields: Fields): string | undefined {
  const ech = fields.text('ech');
  if (ech && /^(0|false|none)$/i.test(ech)) return undefined;
  if (ech && /^(1|true)$/i.test(ech)) return ECH_BY_DNS;
  // A list that was decoded as a form has a space for each `+`.
  return ech?.replaceAll(' ', '+');
}

function pinsOf(fields: Fields): string | undefined {
  const text = fields.word('pinsha256', 'pcs', 'hpkp');
  if (text === undefined) return undefined;
  const pins = text.replace(/[:-]/g, '').match(/[^,~\s]+/g);
  if (pins?.every((pin) => /^[\da-f]{64}$/.test(pin))) return pins.join();
  // Going on without the pin would trust servers that the link does not.
  refuse('each certificate pin must be a SHA-256 in hex');
}

function publicKeyPinsOf(fields: Fields): string[] | undefined {
  return fields.list('certificatepublickeysha256')?.map((pin) => {
    const hash = base64Bytes(pin);
    return hash?.length === 32 ? hash.toString('base64') : refuse('each public key pin must be a SHA-256 in base64');
  });
}

function clientCertificateOf(fields: Fields): Pick<Tls, 'clientCertificate' | 'clientKey'> {
  const [clientCertificate, clientKey] = [inlinePem(fields, 'clientcertificate'), inlinePem(fields, 'clientkey')];
  if (!clientCertificate !== !clientKey) refuse('a client certificate and its key must be given together');
  return { clientCertificate, clientKey };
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
    certificate_public_key_sha256: tls.pinnedPublicKeys,
    vcn: tls.verifyNames,
    ca: tls.certificate,
    client_certificate: tls.clientCertificate,
    client_key: tls.clientKey,
    disable_sni: tls.disableSni,
  };
}
