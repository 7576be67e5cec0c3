/** Nothing here is logged, as the log and the timeline must hold no site's name. */
import { z } from 'zod';
import { readRetryAfter } from '../../../gateway/feedback/retry-after.ts';
import type { Feedback } from '../../../gateway/messages.ts';
import { ExitpoolError } from '../../../lib/errors.ts';
import { plural, someOf } from '../../../lib/text.ts';
import { hostIn } from '../../../routing/address.ts';
import type { Supervisor } from '../../../supervisor/supervisor.ts';
import { moveView, searchFor, siteView, type MoveView, type SitesView } from '../responses/sites.ts';
import type { SuccessView } from '../responses/success.ts';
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
  user: z.string().max(255).nullish().describe("The session's user, or the one user whose traffic is meant"),
  retry_after: z
    .union([z.number().min(0), z.string().max(100)])
    .nullish()
    .describe("The site's Retry-After: seconds, or a date"),
});

const rates = z.strictObject({
  by: z.enum(['exit', 'site']).default('exit'),
  pool: z.string().max(255).optional(),
  search: z.string().max(MAX_URL_LENGTH).default('').describe("Part of an upstream's or a site's name"),
  site: site.optional().describe('Counts only this site'),
  exit: z.string().max(1000).optional().describe("Counts only this exit: its id, or its upstream's name"),
  limit: count(100_000, 1000),
});

const sessions = z.strictObject({
  search: z.string().max(255).default('').describe("Part of a session's, a user's or an upstream's name"),
  limit: count(100_000, 1000),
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
    const told = { host, status: given.status ?? undefined, retryAfterMs: readRetryAfter(given.retry_after ?? '') };
    if (given.session || given.user)
      return moveFor(supervisor, told, given.session || undefined, given.user || undefined);
    const { moves } = await supervisor.gateway.call('moveSite', told);
    if (moves.length === 0)
      throw new ExitpoolError(
        'not_found',
        `${host} is on no exit: no pool has carried it lately, or its exit is gone.`,
      );
    await supervisor.siteMemory.sync();
    return moveView(moves);
  }),
  route(
    'GET /api/success',
    'Success rates of each exit or each site, the worst first',
    rates,
    ({ gateway }, { by, pool, search, site, exit, limit }): Promise<SuccessView> =>
      gateway.call('listRates', {
        by,
        limit,
        pool: pool || undefined,
        exit: exit || undefined,
        site: site ? readHost(site) : undefined,
        search: by === 'site' ? searchFor(search) : search.trim(),
      }),
  ),
  route('GET /api/sessions', "Each session's exit", sessions, ({ gateway }, given) =>
    gateway.call('listSessions', given),
  ),
  route('DELETE /api/sites', 'Forget what was learned of every site', z.strictObject({}), (supervisor) =>
    forget(supervisor),
  ),
  route('DELETE /api/sites/:site', 'Forget what was learned of a site', z.strictObject({ site }), (supervisor, given) =>
    forget(supervisor, readHost(given.site)),
  ),
];

async function moveFor({ gateway }: Supervisor, told: Feedback, session?: string, user?: string): Promise<MoveView> {
  const { owners, move } = await gateway.call('takeFeedback', { ...told, session, user });
  if (move) return moveView([move]);
  if (owners.length > 1)
    throw new ExitpoolError('bad_input', `${someOf(owners)} each have a session "${session}". Say whose with "user".`);
  if (session === undefined)
    throw new ExitpoolError('not_found', `No pool has lately carried ${user} to ${told.host} without a session.`);
  const whose = user === undefined ? 'There is' : `${user} has`;
  throw new ExitpoolError(
    'not_found',
    owners.length > 0 ? `The session "${session}" is on no exit.` : `${whose} no session "${session}".`,
  );
}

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
