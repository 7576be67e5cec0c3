import type { MoveView, SitesView, SiteView } from '../../admin/api/responses/sites.ts';
import { poolTitle } from '../../config/pool-title.ts';
import { ExitpoolError } from '../../lib/errors.ts';
import type { Column } from '../../lib/table.ts';
import { plural, printable } from '../../lib/text.ts';
import { formatDuration, SECOND } from '../../lib/units.ts';
import { callAdmin } from '../admin-client.ts';
import { print, printMessage, type Common } from '../options.ts';
import { screenTable } from '../screen.ts';
import { showOrWatch } from '../watch.ts';

/** A site takes a row for each thing that was learned of it, and only the first names it. */
type Row = Partial<SiteView> & { avoids?: string; until?: string | null; why?: string };

const COLUMNS: Column<Row>[] = [
  { title: 'SITE', cell: ({ site = '' }) => site, shrinks: true },
  { title: 'POOL', cell: ({ pool = '', pool_label }) => poolTitle(pool, pool_label), optional: true },
  { title: 'UPSTREAM', cell: ({ upstream = '' }) => upstream, shrinks: true },
  { title: 'AVOIDS', cell: ({ avoids }) => avoids, shrinks: true },
  { title: 'FOR', cell: ({ until }) => (until ? timeLeft(until) : null), alignRight: true },
  { title: 'WHY', cell: ({ why }) => why, overflows: true },
];

export async function list(search: string | undefined, options: Common & { watch?: boolean }): Promise<void> {
  const path = `/api/sites?${new URLSearchParams({ search: search ?? '' }).toString()}`;
  const ask = (): Promise<SitesView> => callAdmin(options.dir, 'GET', path, undefined, 10 * SECOND);
  await showOrWatch(ask, (view) => describe(view, search), options);
}

export async function move(site: string, options: Common): Promise<number> {
  const answer = await callAdmin<MoveView>(options.dir, 'POST', '/api/sites/feedback', { site });
  printMessage(options, answer);
  return answer.moves.every(({ outcome }) => outcome === 'nowhere') ? 1 : 0;
}

export async function forget(site: string | undefined, options: Common): Promise<void> {
  // A script's empty variable must not mean all of them.
  if (site?.trim() === '') throw new ExitpoolError('bad_input', 'Name a site, or leave it out to forget them all.');
  const path = site === undefined ? '/api/sites' : `/api/sites/${encodeURIComponent(site)}`;
  const answer = await callAdmin<{ message: string }>(options.dir, 'DELETE', path);
  print(options, answer, () => `${printable(answer.message.replace(/^./, (first) => first.toUpperCase()))}.`);
}

function describe({ sites, matching }: SitesView, search?: string): string {
  const filter = search ? ` with "${printable(search)}"` : '';
  if (matching === 0) return `No site${filter} has been carried lately.`;
  const part = sites.length < matching ? `; the first ${sites.length}` : '';
  return `${plural(matching, 'site')}${filter}${part}:\n\n${screenTable(COLUMNS, sites.flatMap(rowsOf))}`;
}

function rowsOf(site: SiteView): Row[] {
  const lessons: Row[] = site.avoided.map(({ upstream, until, reason }) => ({ avoids: upstream, until, why: reason }));
  if (site.rests_until) lessons.push({ until: site.rests_until, why: 'no exit does better, so it is not moved' });
  return [{ ...site, ...lessons[0] }, ...lessons.slice(1)];
}

function timeLeft(until: string): string {
  return formatDuration(Math.max(0, Date.parse(until) - Date.now()));
}
