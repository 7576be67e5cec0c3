import { join } from 'node:path';
import type { UserView } from '../../admin/api/responses/users.ts';
import type { PoolsView } from '../../admin/api/routes/select.ts';
import type { Gate } from '../../admin/diagnostics/admission-test.ts';
import { lastLaunch } from '../../admin/diagnostics/doctor/folder.ts';
import { loginOf, whereTo, type Answer, type Question } from '../../admin/diagnostics/route-test.ts';
import { PLAN_FILE } from '../../cluster/render/processes.ts';
import { composeLayout } from '../../cluster/runtime/compose/layout.ts';
import { lastNativeLayout, nativeDir } from '../../cluster/runtime/native/network.ts';
import type { Layout } from '../../cluster/topology/layout.ts';
import type { Config } from '../../config/config.ts';
import type { Plan, PoolPlan } from '../../config/gateway-plan.ts';
import { configOf, loadLayers } from '../../config/layers.ts';
import { pointersOf, type Pointers } from '../../config/pointers.ts';
import { poolTitle } from '../../config/pool-title.ts';
import { loadRuleLists } from '../../config/rule-lists.ts';
import { ExitpoolError } from '../../lib/errors.ts';
import { readIfPresent } from '../../lib/files.ts';
import { createLog, type Log } from '../../lib/log.ts';
import { formatEndpoint } from '../../lib/net/endpoint.ts';
import { printable } from '../../lib/text.ts';
import { SECOND } from '../../lib/units.ts';
import { readAskedMoment } from '../../routing/moments.ts';
import { isWaiting, routesOf } from '../../routing/routes.ts';
import { isListReference, SET_PREFIX } from '../../routing/rule.ts';
import { barOf } from '../../users/access.ts';
import { restoreUsageBackup } from '../../users/usage-backup.ts';
import { claimAccount, newLedger, takeCounts, type Ledger } from '../../users/usage.ts';
import type { User } from '../../users/user.ts';
import { askAdmin } from '../admin-client.ts';
import { print, type Common } from '../options.ts';
import { writtenProfile } from '../written-profile.ts';

interface RouteOptions {
  udp?: boolean;
  client?: string;
  user?: string;
  userAgent?: string;
  at?: string;
}

export async function route(destination: string, options: Common & RouteOptions): Promise<void> {
  const log = createLog();
  const { dir, client, user, userAgent } = options;
  const profile = await writtenProfile(options);
  const { config, notes } = configOf(await loadLayers(profile, dir, log));
  const { timezone } = config.routing;
  const at = options.at === undefined ? Date.now() : readAskedMoment(options.at, timezone, Date.now(), '--at');
  for (const note of notes) log.warn(note);
  const layout = await layoutIn(dir, log);
  const login = user === undefined ? undefined : loginOf(user, config);
  const asker = config.users.find(({ name }) => name === login?.name);
  const ledger = asker?.quota ? await ledgerOf(asker, newLedger(timezone), dir, layout, log) : newLedger();
  const question = { destination, network: options.udp ? 'udp' : 'tcp', client, user, userAgent, at } as const;
  const gate: Gate = { config, layout, barOf: (each) => barOf(each, ledger, at) };
  const answer = await withNeededLists(
    question,
    { ...gate, pointers: await pointersInForce(dir, config), pools: config.kubernetes.pod && (await poolsIn(dir)) },
    { dir, log },
  );
  const way = [answer.to, ...(answer.leads_to ?? [])].map((name) => poolTitle(name, config.pools[name]?.label));
  for (const warning of answer.warnings) log.warn(warning);
  print(options, answer, () =>
    describe({ ...answer, to: way.join(' -> ') })
      .map(printable)
      .join('\n'),
  );
}

/** A list or a set that is not at hand is fetched only if it could decide. */
async function withNeededLists(
  question: Question,
  gate: Gate & { pointers: Pointers; pools?: PoolPlan[] },
  options: { dir: string; log: Log },
): Promise<Answer> {
  const { config } = gate;
  const { routing, users } = config;
  let loaded = await loadRuleLists(config, { ...options, fetch: 'never' });
  for (;;) {
    const { lists } = loaded;
    const answer = await whereTo(question, { ...gate, routes: routesOf(routing, lists, users, { isHopeful: true }) });
    const rules = routing.rules.filter((rule) => rule.label === answer.rule && isWaiting(rule, lists));
    if (rules.length === 0) return { ...answer, warnings: [...loaded.notes, ...answer.warnings] };
    const needy = { ...config, routing: { ...routing, rules } };
    const fetched = await loadRuleLists(needy, { ...options, fetch: 'missing' }, loaded);
    if (fetched.missing.length > 0) throw new ExitpoolError('unavailable', fetched.missing.join('\n'));
    loaded = await loadRuleLists(config, { ...options, fetch: 'never' }, loaded);
    if (isWaiting(rules[0]!, loaded.lists))
      throw new ExitpoolError('failed', `What ${answer.rule} needs was fetched, but cannot be kept in ${options.dir}.`);
  }
}

/** What the user has moved: by the running cluster's count, or else as it was last saved. */
async function ledgerOf(user: User, ledger: Ledger, dir: string, layout: Layout, log: Log): Promise<Ledger> {
  const outcome = await askAdmin<UserView[]>(dir, 'GET', '/api/users', undefined, 10 * SECOND).catch(() => ({}));
  const seen = 'answer' in outcome ? outcome.answer.find(({ name }) => name === user.name) : undefined;
  if (typeof seen?.used_bytes === 'number') {
    ledger.loaded = true;
    takeCounts(ledger, { epoch: '', users: [{ name: user.name, up: 0, down: seen.used_bytes }] }, Date.now());
    return ledger;
  }
  await restoreUsageBackup(layout.runtime === 'native' ? nativeDir(dir) : dir, ledger, log);
  ledger.loaded = true;
  claimAccount(ledger, user);
  return ledger;
}

/** Only the gateway's plan tells which pools have a direct exit. */
async function poolsIn(dir: string): Promise<PoolPlan[] | undefined> {
  const plan = await readIfPresent(join(nativeDir(dir), PLAN_FILE));
  return plan && (JSON.parse(plan.toString()) as Plan).pools;
}

/** Which addresses are refused depends on the runtime, so this is the one that the folder was last used with. */
async function layoutIn(dir: string, log: Log): Promise<Layout> {
  const launch = await lastLaunch(dir, log);
  return launch ? composeLayout(launch) : lastNativeLayout(dir, log);
}

function describe({ to, rule, place, item, entry, denied, host, port, country }: Answer): string[] {
  const listed = item && (isListReference(item) || item.startsWith(SET_PREFIX));
  return [
    `${formatEndpoint({ host, port })} -> ${to}`,
    `  ${denied ? 'reason: ' : 'rule:   '} ${rule}${place ? ` (${place})` : ''}`,
    ...(item ? [`  matched: ${listed ? `${entry}, in ${item}` : item}`] : []),
    ...(country ? [`  country: ${country.toUpperCase()}`] : []),
  ];
}

/** The profile's, under what has been selected by hand in the cluster, if one runs. */
async function pointersInForce(dir: string, { pools }: Config): Promise<Pointers> {
  const outcome = await askAdmin<PoolsView>(dir, 'GET', '/api/pools', undefined, 3 * SECOND).catch(() => ({}));
  const byHand = 'answer' in outcome ? outcome.answer.pools.filter(({ by_hand }) => by_hand) : [];
  const selects = byHand.flatMap(({ name, leads_to: [select] }) =>
    Object.hasOwn(pools, name) ? [[name, { select }] as const] : [],
  );
  return pointersOf({ ...pools, ...Object.fromEntries(selects) });
}
