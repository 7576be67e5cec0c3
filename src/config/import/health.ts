/** The URLs that groups and providers test their servers with. */
import { webUrl } from '../../lib/net/endpoint.ts';
import type { Part } from './clash-file.ts';

export interface Health {
  url: string;
  status?: number;
}

export function healthOf(part: Part): Health | undefined {
  const [written, expected = '*'] = [part.text('url'), part.text('expected-status')];
  if (written === undefined) return undefined;
  const url = webUrl(written.trim())?.href;
  if (!url) return part.note('url', 'is left out: it is not an http:// or https:// URL');
  if (/^[1-5]\d\d$/.test(expected)) return { url, status: Number(expected) };
  if (expected !== '*') part.note('expected-status', 'is left out: it can only be one status');
  return { url };
}

export const isSame = (a?: Health, b?: Health): boolean => a?.url === b?.url && a?.status === b?.status;

/** The first of those that are given most often. */
export function commonest(all: (Health | undefined)[]): Health | undefined {
  const given = all.filter((health) => health !== undefined);
  const countOf = (health: Health): number => given.filter((other) => isSame(health, other)).length;
  return given.map((health) => ({ health, count: countOf(health) })).sort((a, b) => b.count - a.count)[0]?.health;
}
