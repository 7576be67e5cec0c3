/** What a core's config calls the hops of an upstream. */
import type { Upstream } from '../upstream.ts';

export interface TaggedUpstream {
  tag: string;
  upstream: Upstream;
  mux?: number;
}

export const frontTag = (tag: string): string => `${tag}-front`;

export interface TaggedHop extends TaggedUpstream {
  /** It is WireGuard, or carries a hop that is. */
  holdsTunnel: boolean;
}

/** The upstream itself, then its front, and so on. */
export function taggedHops({ tag, upstream, mux }: TaggedUpstream): TaggedHop[] {
  const hops: TaggedHop[] = [];
  for (let hop: Upstream | undefined = upstream; hop; hop = hop.via) {
    const before = hops.at(-1);
    const holdsTunnel = hop.protocol === 'wireguard' || (before?.holdsTunnel ?? false);
    hops.push({ ...(before ? { tag: frontTag(before.tag) } : { tag, mux }), upstream: hop, holdsTunnel });
  }
  return hops;
}
