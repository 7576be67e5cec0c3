/** A chain is an upstream with a `via`. Traffic enters at its first hop, and leaves by the upstream itself. */
import { refuse } from '../lib/errors.ts';
import { printable } from '../lib/text.ts';
import type { Upstream } from './upstream.ts';

export const MAX_HOPS = 8;
export const TOO_LONG = `the chain is longer than the limit of ${MAX_HOPS} servers`;

/** The upstream itself, then its front, and so on. */
export function hopsOf(upstream: Upstream): Upstream[] {
  return upstream.via ? [upstream, ...hopsOf(upstream.via)] : [upstream];
}

/** The only server that this machine may look up or connect to. */
export function firstHop(upstream: Upstream): Upstream {
  return upstream.via ? firstHop(upstream.via) : upstream;
}

/** The upstream with `front` before its first hop. */
export function behind(front: Upstream, upstream: Upstream): Upstream {
  if (front.protocol === 'direct' || upstream.protocol === 'direct') refuse('direct cannot be part of a chain');
  if (hopsOf(front).length + hopsOf(upstream).length > MAX_HOPS) refuse(TOO_LONG);
  return { ...upstream, via: upstream.via ? (behind(front, upstream.via) as typeof front) : front };
}

/** A front's name, for a message. */
export function quoted(name: string): string {
  return `"${printable(name.slice(0, 80))}"`;
}

export function loopThrough(name: string): string {
  return `the chain is a loop: ${quoted(name)} is reached through itself`;
}
