/** This folder loads what a Config names (subscriptions, lists, cores), and gives each upstream its core and its pools. */
import type { Config } from '../../config/config.ts';
import { pointersOf, withoutPointing } from '../../config/pointers.ts';
import { onlyLeads } from '../../config/profile/sections/pools.ts';
import type { LoadedLists } from '../../config/rule-lists.ts';
import { ExitpoolError } from '../../lib/errors.ts';
import type { Immutable } from '../../lib/immutable.ts';
import type { Log } from '../../lib/log.ts';
import { addTo } from '../../lib/maps.ts';
import { atOnce, type Steps } from '../../lib/slices.ts';
import { didYouMean, plural } from '../../lib/text.ts';
import { routesOf, type Route } from '../../routing/routes.ts';
import { carriesUdp, chooseCore, omissions } from '../../upstreams/cores/capabilities.ts';
import type { CoreBinary, CoreName } from '../../upstreams/cores/core.ts';
import type { Inventory, Problem } from '../../upstreams/inventory.ts';
import type { ListedUpstream } from '../../upstreams/listed.ts';
import { matchTest, namesOf } from '../../upstreams/matching.ts';
import type { SubscriptionStatus } from '../../upstreams/sources.ts';
import { changesUsersLive } from '../share-core/config.ts';

const MAX_NOTES_SHOWN = 20;
const MAX_NAMES_COMPARED = 2000;

/** An upstream that no core at hand can run. */
export interface Refused {
  upstream: ListedUpstream;
  reason: string;
  wouldRun?: CoreName;
}

/** An upstream with the core that would run it. */
export interface Candidate {
  upstream: ListedUpstream;
  core: CoreBinary;
  udp: boolean;
}

/** All that comes from the Config and its sources. A change replaces it whole. */
export interface Setup {
  config: Config;
  routes: Route[];
  /** The core for the share port, where there is one. */
  shareCore?: CoreBinary;
  candidates: Map<string, Candidate>;
  /** The candidates that each pool may use. */
  members: Map<string, Candidate[]>;
  landings?: Inventory['landings'];
  subscriptions: SubscriptionStatus[];
  refused: Refused[];
  /** The cores in use that should give way to their pinned release. */
  outdated: CoreName[];
  /** The links and lines that could not be read. */
  unread: Problem[];
  /** Why each list or rule set that a rule waits for is not at hand. */
  missingLists?: string[];
  /** What the user should hear: bad entries, refusals, and settings that a core will not honour. */
  notes: string[];
}

/** Gives each upstream its core, and each pool its members. */
export function setupOf(...parts: Parameters<typeof setupSteps>): Setup {
  return atOnce(setupSteps(...parts));
}

export function* setupSteps(
  config: Config,
  inventory: Inventory,
  cores: CoreBinary[],
  { lists, missing }: Partial<LoadedLists> = {},
): Steps<Setup> {
  const candidates = new Map<string, Candidate>();
  const refused: Refused[] = [];
  const omitted = new Map<string, string[]>();
  for (const upstream of inventory.upstreams) {
    yield;
    const dial = upstream.dial.reveal();
    const choice = chooseCore(dial, cores, upstream.mux);
    if (!('core' in choice)) {
      refused.push({ upstream, ...choice });
      continue;
    }
    candidates.set(upstream.id, { upstream, core: choice.core, udp: carriesUdp(choice.core, dial) });
    // The inventory has spoken of what the reader ignored.
    for (const setting of omissions(choice.core, { ...dial, ignored: undefined }, upstream.mux))
      addTo(omitted, `${choice.core.name} ${choice.core.version} runs without ${setting}`, upstream.name);
  }
  const all = [...candidates.values()];
  const members = yield* membersOf(config.pools, all);
  const shareCore = config.listen.share && shareCoreAmong(cores);
  const notes = [
    ...(config.listen.share && !(shareCore && changesUsersLive(shareCore)) ? [shareNote(shareCore)] : []),
    ...(missing ?? []).map((reason) => `a rule waits for its list: ${reason}`),
    ...[...members].flatMap(([pool, { length }]) =>
      length === 0 && all.length > 0 && !onlyLeads(config.pools[pool]!) ? [`the pool ${pool} matches no upstream`] : [],
    ),
    ...straySelects(config.pools, members),
    ...inventory.problems.map(({ place, message }) => `${place}: ${message}`),
    ...refused.map(
      ({ upstream, reason, wouldRun }) =>
        `${upstream.name} is not used: ${reason}${wouldRun ? `; ${wouldRun} would run it` : ''}`,
    ),
    ...[...omitted].map(
      ([note, [first, ...more]]) => `${first}${more.length > 0 ? ` and ${more.length} more` : ''}: ${note}`,
    ),
  ];
  const routes = routesOf(config.routing, lists, config.users);
  const unread = inventory.problems.filter((problem) => problem.unread);
  const isInUse = (core: CoreBinary): boolean => core === shareCore || all.some((each) => each.core === core);
  const outdated = cores.filter((core) => core.outdated && isInUse(core)).map(({ name }) => name);
  return {
    config,
    routes,
    shareCore,
    candidates,
    members,
    landings: inventory.landings,
    subscriptions: inventory.subscriptions,
    refused,
    outdated,
    unread,
    missingLists: missing,
    notes,
  };
}

function* membersOf(pools: Config['pools'], all: Candidate[]): Steps<Setup['members']> {
  const waysOut = all.filter(({ upstream }) => !upstream.isFront);
  const members = new Map(Object.entries(pools).map(([pool, { match }]) => [pool, match ? [] : waysOut]));
  const choosy = [...members].flatMap(([pool, list]) =>
    pools[pool]?.match ? { isMember: matchTest(pools[pool].match), list } : [],
  );
  for (const candidate of all) {
    yield;
    for (const { isMember, list } of choosy) if (isMember(candidate.upstream)) list.push(candidate);
  }
  return members;
}

/** Servers come and go, so a `select` that names none is no error. */
function straySelects(pools: Config['pools'], members: Setup['members']): string[] {
  return Object.entries(withoutPointing(pools, pointersOf(pools))).flatMap(([pool, { select }]) => {
    if (select === undefined) return [];
    const names = members.get(pool)?.flatMap(({ upstream }) => namesOf(upstream)) ?? [];
    if (names.includes(select)) return [];
    const hint = didYouMean(select, [...Object.keys(pools), ...names.slice(0, MAX_NAMES_COMPARED)]);
    return `the pool ${pool} selects "${select}", which is no pool and none of its members.${hint}`;
  });
}

function shareCoreAmong(cores: CoreBinary[]): CoreBinary | undefined {
  const named = (wanted: CoreName): CoreBinary | undefined => cores.find(({ name }) => name === wanted);
  return cores.find(changesUsersLive) ?? named('v2ray') ?? named('xray');
}

function shareNote(core: CoreBinary | undefined): string {
  if (!core) return 'the share port is shut until Xray or v2ray is at hand';
  return `the share port runs on ${core.name} ${core.version} until a current Xray is at hand. Meanwhile a change of users restarts it, and rules may not see a phone's address`;
}

/** The cores that would run the refused upstreams, and the share port. */
export function missingCores({ refused, config, shareCore }: Immutable<Setup>): CoreName[] {
  const forShare = config.listen.share && shareCore?.name !== 'xray' ? (['xray'] as const) : [];
  return [...new Set([...refused.flatMap(({ wouldRun }) => wouldRun ?? []), ...forShare])];
}

export function coresToGet(setup: Setup): CoreName[] {
  return [...new Set([...missingCores(setup), ...setup.outdated])];
}

export function tellNotes(notes: string[], log: Log): void {
  const unshown = notes.length - MAX_NOTES_SHOWN;
  for (const note of notes.slice(0, MAX_NOTES_SHOWN)) log.warn(note);
  if (unshown > 0) log.warn(`and ${plural(unshown, 'more problem')}; \`exitpool parse\` lists those of a source`);
}

export function assertUsable({ candidates, notes }: Setup): void {
  if (candidates.size > 0) return;
  throw new ExitpoolError('bad_input', ['No upstream can be used.', ...notes.slice(0, MAX_NOTES_SHOWN)].join('\n'));
}
