import type { UpstreamsView, UpstreamView } from '../../admin/api/responses/upstreams.ts';
import type { PoolsView } from '../../admin/api/routes/select.ts';
import { poolTitles } from '../../admin/wording.ts';
import type { Column } from '../../lib/table.ts';
import { plural, printable } from '../../lib/text.ts';
import { callAdmin } from '../admin-client.ts';
import { print, type Common } from '../options.ts';
import { labelled, latencyColumn, screenTable } from '../screen.ts';

const MOST_LISTED = 100_000;

const COLUMNS: Column<UpstreamView>[] = [
  { title: 'ID', cell: ({ id }) => id, optional: true },
  { title: 'UPSTREAM', cell: ({ name, via }) => (via ? `${name} via ${via}` : name), shrinks: true },
  { title: 'COUNTRY', cell: ({ country }) => country, optional: true },
  {
    title: 'STATUS',
    cell: ({ status, pinned, selected_in: selected }) =>
      [status.replace('_', ' '), pinned && 'pinned', selected.length > 0 && 'selected'].filter(Boolean).join(', '),
  },
  latencyColumn(({ latency_ms }) => latency_ms),
  { title: 'WHY', cell: ({ reason }) => reason, overflows: true },
];

export async function upstreams(words: string[], options: Common & { pool?: string }): Promise<void> {
  const { dir, pool } = options;
  const search = words.join(' ');
  const query = new URLSearchParams({ search, limit: String(MOST_LISTED), ...(pool !== undefined && { pool }) });
  const view = await callAdmin<UpstreamsView>(dir, 'GET', `/api/upstreams?${query.toString()}`);
  const { pools } = options.json ? { pools: [] } : await callAdmin<PoolsView>(dir, 'GET', '/api/pools');
  print(options, view, () => [describe(view, search), ...describeChoices(view, pools)].join('\n\n'));
}

function describe({ total, matching, upstreams }: UpstreamsView, search: string): string {
  const filter = search ? ` with "${printable(search)}"` : '';
  if (matching === 0) return `No upstream${filter}, of ${total}.`;
  const part = upstreams.length < matching ? `; the first ${upstreams.length}` : '';
  return `${matching < total ? `${matching} of ` : ''}${plural(total, 'upstream')}${filter}${part}:\n\n${screenTable(COLUMNS, upstreams)}`;
}

function describeChoices({ pool }: UpstreamsView, pools: PoolsView['pools']): string[] {
  const titleOf = poolTitles(pools);
  const { choices = [], leads_to: [current] = [] } = pools.find(({ name }) => name === pool) ?? {};
  const menu = choices.map((name) => titleOf(name) + (name === current ? ' [selected]' : ''));
  return pool && menu.length > 0 ? [labelled(`${titleOf(pool)} also offers: `, menu.join(', '))] : [];
}
