/** TLS and REALITY: what they ask of a core, and how each core spells them. */
import { serverName, type Addressed } from '../../address.ts';
import type { CoreBuild } from '../../cores/core.ts';
import type { Tls } from '../../upstream.ts';
import { echNeeds, singBoxEch, xrayEch } from './ech.ts';
import type { Json } from './server.ts';
import { ANY, must, NO_CORE, SING_BOX, supports, wish, type Need, type Support } from './support.ts';

type Secured = Addressed & { protocol: string; encryption?: string };

const UTLS: Support = { xray: ANY, 'sing-box': ANY, tags: ['with_utls'] };
const FINGERPRINTS = new Set('chrome firefox safari ios android edge 360 qq random randomized'.split(' '));
const OVER_QUIC = new Set(['hysteria', 'hysteria2', 'tuic']);

export function tlsNeeds(upstream: Secured): Need[] {
  const { tls } = upstream;
  if (!tls) return [];
  const needs = tls.reality ? realityNeeds(upstream, tls.reality) : certificateNeeds(upstream, tls);
  if (tls.fingerprint) needs.push(wish(`the TLS fingerprint ${tls.fingerprint}`, fingerprintSupport(upstream)));
  if (tls.alpn && tls.alpn.join() !== alpnOf(upstream)?.join())
    needs.push(wish('an ALPN other than http/1.1', NO_CORE));
  if (tls.disableSni) needs.push(must('TLS without SNI', SING_BOX));
  if (tls.ech) needs.push(...echNeeds(tls.ech));
  if (tls.clientKey) needs.push(must('a client certificate', singBoxOwnTls(upstream)));
  return needs;
}

function realityNeeds({ transport }: Secured, reality: NonNullable<Tls['reality']>): Need[] {
  const needs = [must('REALITY', UTLS)];
  const type = transport?.type ?? 'tcp';
  if (!['tcp', 'grpc', 'xhttp'].includes(type)) {
    needs.push(must(`REALITY over ${type}`, type === 'quic' ? NO_CORE : SING_BOX));
  }
  if (reality.mldsa65Verify) needs.push(must("REALITY's ML-DSA-65 check", { xray: '25.7.26' }));
  if (reality.spiderX && reality.spiderX !== '/') needs.push(wish("REALITY's spiderX", { xray: ANY }));
  return needs;
}

/** naive speaks with Chromium's TLS, which takes few of sing-box's settings. */
function singBoxOwnTls({ protocol }: Secured): Support {
  return protocol === 'naive' ? NO_CORE : { 'sing-box': '1.13' };
}

function certificateNeeds(upstream: Secured, tls: Tls): Need[] {
  const { protocol, transport, encryption } = upstream;
  const checks: Need[] = [];
  if (tls.pinnedSha256) checks.push(must('a pinned certificate', { xray: '26.1.31' }));
  if (tls.pinnedPublicKeys) checks.push(must('a pinned public key', singBoxOwnTls(upstream)));
  if (tls.verifyNames && (tls.insecure || tls.verifyNames.join() !== serverName(upstream)))
    checks.push(must('checking the certificate for a name other than the SNI', { xray: '26.1.31' }));
  // Each of these replaces the usual check, so it also settles `insecure`.
  if (checks.length > 0 || !tls.insecure) return checks;
  const what = 'skipping the certificate check';
  if (protocol === 'naive') return [wish(what, NO_CORE)];
  // Many links ask for this and have a sound certificate, so where only Xray will do, it tries with the check on.
  const need = transport?.type === 'xhttp' || encryption ? wish : must;
  return [need(what, { v2ray: ANY, 'sing-box': ANY })];
}

function fingerprintSupport({ protocol, transport, tls }: Secured): Support {
  if (OVER_QUIC.has(protocol) || protocol === 'naive' || transport?.type === 'quic') return NO_CORE;
  return FINGERPRINTS.has(tls?.fingerprint?.toLowerCase() ?? '') ? UTLS : NO_CORE;
}

function fingerprintOf(upstream: Secured, core: CoreBuild): string | undefined {
  if (supports(core, fingerprintSupport(upstream))) return upstream.tls?.fingerprint?.toLowerCase();
  return upstream.tls?.reality ? 'chrome' : undefined;
}

function alpnOf({ tls, transport }: Secured): string[] | undefined {
  // Servers for quic disagree on the default: h3 for sing-box, the other two for v2ray.
  if (!tls?.alpn) return transport?.type === 'quic' ? ['h3', 'h2', 'http/1.1'] : undefined;
  // An upgrade needs HTTP/1.1, and a server that is offered h2 would pick that.
  return transport?.type === 'ws' || transport?.type === 'httpupgrade' ? ['http/1.1'] : tls.alpn;
}

/** The part of `streamSettings` that says how the stream is secured. */
export function v2rayTls(upstream: Secured, core: CoreBuild): Json {
  const { tls } = upstream;
  if (!tls) return {};
  const hello = { serverName: serverName(upstream), fingerprint: fingerprintOf(upstream, core) };
  if (tls.reality) {
    const { publicKey, shortId, spiderX, mldsa65Verify } = tls.reality;
    return { security: 'reality', realitySettings: { ...hello, publicKey, shortId, spiderX, mldsa65Verify } };
  }
  const tlsSettings = {
    ...hello,
    alpn: alpnOf(upstream),
    allowInsecure: (core.name === 'v2ray' && tls.insecure) || undefined,
    pinnedPeerCertSha256: tls.pinnedSha256,
    verifyPeerCertByName: core.name === 'xray' ? tls.verifyNames?.join() : undefined,
    echConfigList: tls.ech && xrayEch(tls.ech),
    ...(tls.certificate && {
      disableSystemRoot: true,
      certificates: [{ usage: 'verify', certificate: tls.certificate.split('\n') }],
    }),
  };
  return { security: 'tls', tlsSettings };
}

export function singBoxTls(upstream: Secured, core: CoreBuild): Json | undefined {
  const { tls } = upstream;
  if (!tls) return undefined;
  const fingerprint = fingerprintOf(upstream, core);
  return {
    enabled: true,
    server_name: serverName(upstream),
    disable_sni: tls.disableSni,
    insecure: tls.insecure,
    alpn: alpnOf(upstream),
    // sing-box refuses to have both, and the pin is the stricter.
    certificate: tls.pinnedPublicKeys ? undefined : tls.certificate,
    certificate_public_key_sha256: tls.pinnedPublicKeys,
    client_certificate: tls.clientCertificate,
    client_key: tls.clientKey,
    utls: fingerprint && { enabled: true, fingerprint },
    reality: tls.reality && { enabled: true, public_key: tls.reality.publicKey, short_id: tls.reality.shortId },
    ech: tls.ech && singBoxEch(tls.ech),
  };
}
