import { addTo } from '../../../lib/maps.ts';
import { plural, printable } from '../../../lib/text.ts';
import type { Upstream } from '../../upstream.ts';

const MAX_LINES = 20;

/** The upstream's name, or its address when it has none. */
export function displayName(upstream: Upstream): string {
  if (upstream.name) return upstream.name.slice(0, 200);
  if (upstream.label) return upstream.label;
  if (upstream.protocol === 'direct' || upstream.protocol === 'tor') return upstream.protocol;
  return `${upstream.host.includes(':') ? `[${upstream.host}]` : upstream.host}:${upstream.port}`;
}

/** One line for each setting that was ignored or guessed, however many upstreams share it. */
export function caveatsOf(upstreams: Upstream[]): string[] {
  const groups = new Map<string, [Upstream, ...Upstream[]]>();
  for (const upstream of upstreams) {
    for (const setting of upstream.ignored ?? []) addTo(groups, `the setting ${setting} is ignored`, upstream);
    for (const warning of upstream.warnings ?? []) addTo(groups, warning, upstream);
    if (upstream.name.includes('\ufffd')) addTo(groups, 'the name is not in UTF-8; save the list as that', upstream);
  }
  const lines = [...groups].map(([caveat, [first, ...others]]) =>
    printable(`"${displayName(first)}"${others.length > 0 ? ` and ${plural(others.length, 'other')}` : ''}: ${caveat}`),
  );
  return lines.length > MAX_LINES
    ? [...lines.slice(0, MAX_LINES), `${plural(lines.length - MAX_LINES, 'more setting')} ignored`]
    : lines;
}
