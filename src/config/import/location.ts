/** Where a provider of servers or of rules keeps its content. */
import { statSync } from 'node:fs';
import { relative, resolve } from 'node:path';
import { webUrl } from '../../lib/net/endpoint.ts';
import { fieldText } from '../../upstreams/protocols/links/fields.ts';
import type { Part } from './clash-file.ts';

export interface Location {
  url?: string;
  file?: string;
  refresh?: string;
  headers?: Record<string, string>;
}

const YEAR_SECONDS = 365 * 86_400;
const UNITS = Object.entries({ d: 86_400, h: 3600, m: 60, s: 1 });

/** Gives the location, or why there is none. */
export function locationOf(provider: Part, type: string | undefined): Location | string {
  const { folder, destination } = provider.file.origin;
  // For a URL, the path is only where Clash keeps its copy.
  const [url, path] = [provider.text('url'), provider.text('path')];
  const refresh = durationOf(provider.integer('interval', YEAR_SECONDS));
  if (type === 'http') {
    if (provider.text('proxy')) provider.note('proxy', 'is left out: a fetch that fails goes through the exits');
    const href = webUrl(url?.trim() ?? '')?.href;
    return href ? { url: href, refresh, headers: headersOf(provider) } : 'its url is not an http:// or https:// URL';
  }
  if (type !== 'file') return 'its type must be http, file or inline';
  if (folder === undefined) return 'a profile from a URL may not name files on this machine';
  const file = resolve(folder, path ?? '');
  if (!isFile(file)) return path ? `there is no file ${file}` : 'it has no path';
  return { file: relative(destination, file).replace(/^~/, './~'), refresh };
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

export function durationOf(seconds: number | undefined): string | undefined {
  if (!seconds) return undefined;
  const [unit, length] = UNITS.find(([, each]) => seconds % each === 0) ?? ['s', 1];
  return `${seconds / length}${unit}`;
}

function headersOf(provider: Part): Location['headers'] {
  const headers = new Map<string, string>();
  const agent = provider.file.top.text('global-ua');
  const written = { ...(agent && { 'user-agent': agent }), ...provider.part('header').settings };
  for (const [name, values] of Object.entries(written)) {
    const value = [values].flat().map(fieldText).join(', ');
    if (/^[\w-]+$/.test(name) && name !== '__proto__' && /^[\x20-\x7e]+$/.test(value))
      headers.set(name.toLowerCase(), value);
    else provider.note('header', 'has one that is left out: it must be plain ASCII on one line');
  }
  return headers.size > 0 ? Object.fromEntries(headers) : undefined;
}
