import { getOrInsert } from '../../../lib/maps.ts';
import type { CoreBuild, CoreName } from '../../cores/core.ts';

/** The first version that has a feature, or that and the first that no longer has it in the form we write. */
type Versions = string | [since: string, before: string];

/** Which cores have a feature. `tags` are the build tags that sing-box needs for it. */
export type Support = Partial<Record<CoreName, Versions>> & { tags?: string[] };

/** Something that an upstream asks of a core. Without an optional one it can still connect. */
export interface Need {
  what: string;
  support: Support;
  optional?: boolean;
}

export const ANY = '0';
export const EVERY_CORE: Support = { v2ray: ANY, xray: ANY, 'sing-box': ANY };
export const V2RAY_AND_XRAY: Support = { v2ray: ANY, xray: ANY };
export const SING_BOX: Support = { 'sing-box': ANY };
export const SING_BOX_QUIC: Support = { 'sing-box': ANY, tags: ['with_quic'] };
export const NO_CORE: Support = {};

export const must = (what: string, support: Support): Need => ({ what, support });
export const wish = (what: string, support: Support): Need => ({ what, support, optional: true });

export function supports(core: CoreBuild, support: Support): boolean {
  const versions = support[core.name];
  if (versions === undefined || missingTag(core, support)) return false;
  const own = rank(core.version);
  return typeof versions === 'string' ? own >= rank(versions) : own >= rank(versions[0]) && own < rank(versions[1]);
}

export function missingTag({ tags }: CoreBuild, support: Support): string | undefined {
  return tags && support.tags?.find((tag) => !tags.includes(tag));
}

const ranks = new Map<string, number>();

function rank(version: string): number {
  return getOrInsert(ranks, version, () => {
    const [major = 0, minor = 0, patch = 0] = version.split('.').map((part) => parseInt(part, 10) || 0);
    return major * 1e6 + minor * 1e3 + patch;
  });
}
