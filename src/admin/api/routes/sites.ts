/** Nothing here is logged, as the log and the timeline must hold no site's name. */
import { z } from 'zod';
import { ExitpoolError } from '../../../lib/errors.ts';
import { plural } from '../../../lib/text.ts';
import type { Supervisor } from '../../../supervisor/supervisor.ts';
import { hostIn, moveView, searchFor, siteView, type SitesView } from '../responses/sites.ts';
import { count, route } from '../route.ts';

const MAX_URL_LENGTH = 8000;

const site = z.string().max(MAX_URL_LENGTH).describe('A host name, an address or a URL');

const query = z.strictObject({
  search: z.string().max(MAX_URL_LENGTH).default('').describe("Part of a site's name, one of its hosts, or a URL"),
  limit: count(100_000, 1000),
});

const feedback = z.strictObject({
  site,
  status: z.coerce.number().int().min(100).max(599).nullish().describe('The HTTP status that the site refused with'),
  session: z.string().max(255).nullish().describe("The session whose exit was refused, in place of the site's"),
  user: z.string().max(255).nullish().describe("The session's user"),
});

export const siteRoutes = [
  route(
    'GET /api/sites',
    "Each site's exit, and the exits that it avoids",
    query,
    async ({ gateway, state }, { search, limit }): Promise<SitesView> => {
      const { sites, total } = await gateway.call('listSites', { search: searchFor(search), limit });
      const { pools } = state.setup.config;
      return {
        matching: total,
        sites: sites.map((each) => ({ ...siteView(each), pool_label: pools[each.pool]?.label })),
      };
    },
  ),
  route('POST /api/sites/feedback', 'Take a site off the exit that it refused', feedback, async (supervisor, given) => {
    const host = readHost(given.site);
    if (given.session) throw new ExitpoolError('not_found', `There is no session "${given.session}".`);
    const { moves } = await supervisor.gateway.call('moveSite', { host, status: given.status ?? undefined });
    if (moves.length === 0)
      throw new ExitpoolError(
        'not_found',
        `${host} is on no exit: no pool has carried it lately, or its exit is gone.`,
      );
    await supervisor.siteMemory.sync();
    return moveView(moves);
  }),
  route('DELETE /api/sites', 'Forget what was learned of every site', z.strictObject({}), (supervisor) =>
    forget(supervisor),
  ),
  route('DELETE /api/sites/:site', 'Forget what was learned of a site', z.strictObject({ site }), (supervisor, given) =>
    forget(supervisor, readHost(given.site)),
  ),
];

async function forget({ gateway, siteMemory }: Supervisor, host?: string): Promise<object> {
  // What a new gateway has yet to be given would come back afterwards.
  await siteMemory.sync();
  const { forgotten } = await gateway.call('forgetSites', { host });
  await siteMemory.sync();
  const message =
    forgotten > 0
      ? `what was learned of ${host ?? plural(forgotten, 'site')} is forgotten`
      : `nothing had been learned of ${host ?? 'any site'}`;
  return { message, forgotten };
}

function readHost(written: string): string {
  const host = hostIn(written);
  if (!host) throw new ExitpoolError('bad_input', 'The site must be a host name or a URL, such as example.com.');
  return host;
}
