import { ExitpoolError } from '../../base/errors.ts';
import { createLog, type Log } from '../../base/log.ts';
import { printable } from '../../base/text.ts';
import { lastLaunch } from '../../doctor/folder.ts';
import { lastSite } from '../../deploy/native-site.ts';
import { formatEndpoint } from '../../net/endpoint.ts';
import { loadProfile } from '../../profile/load.ts';
import { loadAddedRules } from '../../setup/added-rules.ts';
import { loadRuleLists } from '../../setup/lists.ts';
import { whereTo, type Answer } from '../../setup/where.ts';
import type { Site } from '../../topology/layout.ts';
import { print, type Common } from '../options.ts';
import { composeSite } from '../../deploy/compose.ts';
import { settled } from '../../profile/user-book.ts';
import { routesOf } from '../../routing/routes.ts';
import { layered } from '../../setup/catalogue.ts';
import { loadUserBook } from '../../setup/user-book.ts';

export interface RouteOptions {
  udp?: boolean;
  client?: string;
  user?: string;
  userAgent?: string;
  at?: string;
}

export async function route(destination: string, options: Common & RouteOptions): Promise<void> {
  const log = createLog();
  const { dir, client, user, userAgent } = options;
  const at = options.at === undefined ? Date.now() : Date.parse(options.at);
  if (Number.isNaN(at)) throw new ExitpoolError('bad_input', '--at must be a moment such as 2030-01-31T09:30+01:00.');
  const { profile: written } = await loadProfile(options.profile);
  const book = settled(await loadUserBook(dir, log), written);
  const { profile, notes } = layered({ written, book, addedRules: await loadAddedRules(dir, log) });
  for (const note of notes) log.warn(note);
  const { lists, missing } = await loadRuleLists(profile, { dir, fetch: 'missing', log });
  if (missing.length > 0) throw new ExitpoolError('unavailable', missing.join('\n'));
  const question = { destination, network: options.udp ? 'udp' : 'tcp', client, user, userAgent, at } as const;
  const routes = routesOf(profile.routing, lists, profile.users);
  const answer = await whereTo(question, { profile, routes, site: await siteIn(dir, log) });
  print(options, answer, () => describe(answer).map(printable).join('\n'));
}

/** Which addresses are refused depends on the runtime, so this is the one that the folder was last used with. */
async function siteIn(dir: string, log: Log): Promise<Site> {
  const launch = await lastLaunch(dir, log);
  return launch ? composeSite(launch) : lastSite(dir, log);
}

function describe({ to, rule, place, item, entry, ...destination }: Answer): string[] {
  const listed = item && /^(geosite|geoip|ext):/.test(item);
  return [
    `${formatEndpoint(destination)} -> ${to}`,
    `  rule:    ${rule}${place ? ` (${place})` : ''}`,
    ...(item ? [`  matched: ${listed ? `${entry}, in ${item}` : item}`] : []),
  ];
}
