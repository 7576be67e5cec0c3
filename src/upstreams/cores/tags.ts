/** What a core's config calls the hops of an upstream. */
import type { Upstream } from '../upstream.ts';

export interface TaggedUpstream {
  tag: string;
  upstream: Upstream;
  mux?: number;
}

export const frontTag = (tag: string): string => `${tag}-front`;

/** The upstream itself, then its front, and so on. */
export function taggedHops({ tag, upstream, mux }: TaggedUpstream): TaggedUpstream[] {
  return [{ tag, upstream, mux }, ...(upstream.via ? taggedHops({ tag: frontTag(tag), upstream: upstream.via }) : [])];
}
