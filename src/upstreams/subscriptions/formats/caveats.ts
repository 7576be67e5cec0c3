import { plural, printable } from '../../../lib/text.ts';
import type { Upstream } from '../../upstream.ts';

const MAX_LINES = 20;

/** The upstream's name, or its address when it has none. */
export function displayName(upstream: Upstream): string {
  if (upstream.name) return upstream.name.slice(0, 200);
  if (upstream.protocol === 'direct' || upstream.protocol === 'tor') return upstream.protocol;
  return `${upstream.host.includes(':') ? `[${upstream.host}]` : upstream.host}:${upstream.port}`;
}

/** One line for each setting that was ignored or guessed, however many upstreams share it. */
export function caveatsOf(upstreams: Upstream[]): string[] {
  const groups = new Map<string, { first: Upstream; others: number }>();
  for (const upstream of upstreams) {
    if (!upstream.ignored && !upstream.warnings) continue;
    const { ignored = [], warnings = [] } = upstream;
    for (const caveat of [...ignored.map((setting) => `the setting ${setting} is ignored`), ...warnings]) {
      const group = groups.get(caveat);
      if (group) group.others++;
      else groups.set(caveat, { first: upstream, others: 0 });
    }
  }
  const lines = [...groups].map(([caveat, { first, others }]) =>
    printable(`"${displayName(first)}"${others > 0 ? ` and ${plural(others, 'other')}` : ''}: ${caveat}`),
  );
  return lines.length > MAX_LINES
    ? [...lines.slice(0, MAX_LINES), `${plural(lines.length - MAX_LINES, 'more setting')} ignored`]
    : lines;
}
