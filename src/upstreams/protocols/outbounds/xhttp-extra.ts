import type { Json } from './server.ts';

/**
 * `extra` comes from a stranger and can hold whole stream settings, with which Xray reads and writes files
 * (`certificateFile`, `masterKeyLog`) or dials through other outbounds. Only these keys pass, at any depth.
 */
const HARMLESS_KEYS = new Set(
  `host path mode headers extra noGRPCHeader noSSEHeader serverMaxHeaderBytes
  xPaddingBytes xPaddingObfsMode xPaddingKey xPaddingHeader xPaddingPlacement xPaddingMethod
  uplinkHTTPMethod uplinkDataPlacement uplinkDataKey uplinkChunkSize sessionPlacement sessionKey seqPlacement seqKey
  scMaxEachPostBytes scMinPostsIntervalMs scMaxBufferedPosts scMaxConcurrentPosts scStreamUpServerSecs
  xmux maxConcurrency maxConnections cMaxReuseTimes cMaxLifetimeMs hMaxRequestTimes hMaxReusableSecs hKeepAlivePeriod
  downloadSettings address port network security xhttpSettings tlsSettings realitySettings
  serverName alpn fingerprint pinnedPeerCertSha256 publicKey password shortId spiderX mldsa65Verify`.split(/\s+/),
);
const MAX_DEPTH = 6;

/** The settings that are safe to hand to Xray, and the names of the others. */
export function siftExtra(extra: Json, depth = 0): { kept: Json; dropped: string[] } {
  const kept: Json = {};
  const dropped: string[] = [];
  for (const [key, value] of Object.entries(extra)) {
    if (value === null) continue;
    // Xray reads an address of the form `env:NAME` from its environment.
    if (!HARMLESS_KEYS.has(key) || depth > MAX_DEPTH || (key === 'address' && /^env:/.test(value as string))) {
      dropped.push(key);
    } else if (typeof value === 'object' && !Array.isArray(value) && key !== 'headers') {
      const inner = siftExtra(value as Json, depth + 1);
      kept[key] = inner.kept;
      dropped.push(...inner.dropped);
    } else {
      kept[key] = value;
    }
  }
  return { kept, dropped };
}
