import { foldName, isRecord } from '../links/fields.ts';
import type { Json } from './server.ts';
import { must, NO_CORE, wish, type Need } from './support.ts';

const words = (text: string): string[] => text.split(/\s+/);

/** These move the parts of a request, so the server has to agree. An Xray that does not know them passes over them. */
const LAYOUT_KEYS = words(`xPaddingObfsMode xPaddingKey xPaddingHeader xPaddingPlacement xPaddingMethod uplinkHTTPMethod
  uplinkDataPlacement uplinkDataKey uplinkChunkSize sessionPlacement sessionKey sessionIDPlacement sessionIDKey
  seqPlacement seqKey`);
/** A server takes a session id of any shape. */
const SESSION_SHAPE_KEYS = ['sessionIDTable', 'sessionIDLength'];

/**
 * `extra` comes from a stranger and can hold whole stream settings, with which Xray reads and writes files
 * (`certificateFile`, `masterKeyLog`) or dials through other outbounds. Only these keys pass, at any depth.
 */
const HARMLESS_KEYS = new Map(
  [
    ...LAYOUT_KEYS,
    ...SESSION_SHAPE_KEYS,
    ...words(`host path mode headers extra noGRPCHeader noSSEHeader serverMaxHeaderBytes xPaddingBytes
    scMaxEachPostBytes scMinPostsIntervalMs scMaxBufferedPosts scMaxConcurrentPosts scStreamUpServerSecs
    xmux maxConcurrency maxConnections cMaxReuseTimes cMaxLifetimeMs hMaxRequestTimes hMaxReusableSecs hKeepAlivePeriod
    downloadSettings address port network security xhttpSettings splithttpSettings tlsSettings realitySettings serverName
    alpn fingerprint pinnedPeerCertSha256 verifyPeerCertByName echConfigList publicKey password shortId spiderX
    mldsa65Verify`),
  ].map((key) => [foldName(key), key]),
);
/** Xray 26.6.22 renamed these. Each version passes over the other spelling, so both are written. */
const RENAMED = [
  ['sessionPlacement', 'sessionIDPlacement'],
  ['sessionKey', 'sessionIDKey'],
] as const;
const MAX_DEPTH = 6;

/** Xray's spelling of a key, given that in any case, or Clash's. */
export function extraKey(written: string): string | undefined {
  return HARMLESS_KEYS.get(foldName(written));
}

export function extraNeeds(extra: Json): Need[] {
  const { inUse, dropped } = siftExtra(extra);
  const used = (keys: string[]): string[] => keys.filter((key) => inUse.includes(key));
  return [
    ...used([...LAYOUT_KEYS, 'pinnedPeerCertSha256', 'verifyPeerCertByName', 'echConfigList']).map((key) =>
      must(`xhttp's ${key}`, { xray: '26.1.31' }),
    ),
    ...used(SESSION_SHAPE_KEYS).map((key) => wish(`xhttp's ${key}`, { xray: '26.6.22' })),
    ...dropped.map((key) => wish(`xhttp's ${key}`, NO_CORE)),
  ];
}

/** The settings that are safe to hand to Xray, the names of those among them that are set, and the names of the others. */
export function siftExtra(extra: Json, depth = 0): { kept: Json; inUse: string[]; dropped: string[] } {
  const kept: Json = {};
  const inUse: string[] = [];
  const dropped: string[] = [];
  for (const [written, value] of Object.entries(extra)) {
    if (value === null) continue;
    const key = extraKey(written);
    // Xray reads an address of the form `env:NAME` from its environment.
    if (!key || depth > MAX_DEPTH || (key === 'address' && (typeof value !== 'string' || value.startsWith('env:')))) {
      dropped.push(written);
    } else if (isRecord(value) && key !== 'headers') {
      const inner = siftExtra(value, depth + 1);
      kept[key] = inner.kept;
      inUse.push(...inner.inUse);
      dropped.push(...inner.dropped);
    } else {
      kept[key] = value;
      if (value) inUse.push(key);
    }
  }
  for (const [old, renamed] of RENAMED) {
    const value = kept[renamed] || kept[old];
    if (value) kept[old] = kept[renamed] = value;
  }
  return { kept, inUse, dropped };
}
