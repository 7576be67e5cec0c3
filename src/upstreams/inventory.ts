/** Turns links, files and subscription URLs into the list of upstreams. */
import { ExitpoolError } from '../lib/errors.ts';
import { addTo } from '../lib/maps.ts';
import type { Secret } from '../lib/secret.ts';
import { inSlices, type Steps } from '../lib/slices.ts';
import { plural, printable } from '../lib/text.ts';
import { countryOf } from './countries/country.ts';
import { firstIdOf, freeId, identityOf } from './identity.ts';
import { addLabels } from './labels.ts';
import { dialledAs, type ListedUpstream } from './listed.ts';
import { keptBy, namesOf } from './matching.ts';
import { multiplierOf } from './multiplier.ts';
import { parseLine } from './protocols/proxy-draft.ts';
import type { Problem, Sources, SubscriptionStatus, UpstreamSettings } from './sources.ts';
import { caveatsOf, displayName } from './subscriptions/formats/caveats.ts';
import type { Reading } from './subscriptions/formats/read.ts';
import { bestName } from './subscriptions/notices.ts';
import { loadSubscription, type SubscriptionOptions } from './subscriptions/subscription.ts';
import type { Upstream } from './upstream.ts';
import { landingsIn, markFronts, withFronts, type Listing } from './via.ts';

export type { Problem };

export interface Inventory {
  upstreams: ListedUpstream[];
  /** The `host:port` of each server that is to be reached only through a front. */
  landings?: Set<string>;
  subscriptions: SubscriptionStatus[];
  problems: Problem[];
}

/** One place that lists an upstream. */
interface Mention {
  upstream: Upstream;
  settings: UpstreamSettings & { name?: string; url?: Secret; place?: string };
  subscription?: string;
  /** The ids that its subscription carries over from earlier lists. */
  ids?: Record<string, string>;
}

const MAX_LINES_REPORTED = 20;

/** A bad link or a failing provider is a problem, not an error. Only a file that cannot be read and has no copy throws. */
export async function loadInventory(sources: Sources, options: SubscriptionOptions): Promise<Inventory> {
  const problems: Problem[] = [];
  const mentions = await inSlices(mentionsIn(sources.upstreams, problems));
  const loaded = await Promise.all(
    sources.subscriptions.map(async (source) => ({ source, ...(await loadSubscription(source, options)) })),
  );
  for (const { source, status, ids, ...reading } of loaded) {
    const { name, prefix = '', suffix = '', ...settings } = source;
    for (const kept of keptBy(source, reading.upstreams)) {
      const upstream = prefix || suffix ? { ...kept, name: printable(prefix + displayName(kept) + suffix) } : kept;
      mentions.push({ upstream, settings, subscription: name, ids });
    }
    if (source.isArgument && reading.rest) problems.unshift({ place: `subscription ${name}`, message: reading.rest });
    problems.push(...problemsOf(reading, status));
  }
  const listings = await inSlices(merged(mentions));
  const upstreams = await inSlices(withFronts(listings, problems));
  markFronts(upstreams);
  return { upstreams, landings: landingsIn(listings), subscriptions: loaded.map(({ status }) => status), problems };
}

function* mentionsIn(written: Sources['upstreams'], problems: Problem[]): Steps<Mention[]> {
  const mentions: Mention[] = [];
  for (const source of written) {
    yield;
    try {
      const upstream = parseLine(source.link.reveal());
      mentions.push({ upstream, settings: source });
      problems.push(...caveatsOf([upstream]).map((message) => ({ place: source.place, message })));
    } catch (error) {
      if (!(error instanceof ExitpoolError)) throw error;
      problems.push({ place: source.place, message: error.message, unread: 1 });
    }
  }
  yield* addLabels(mentions.map(({ upstream }) => upstream));
  return mentions;
}

function problemsOf({ upstreams, problems }: Reading, { name, error }: SubscriptionStatus): Problem[] {
  const place = `subscription ${name}`;
  const unshown = problems.length - MAX_LINES_REPORTED;
  const general = caveatsOf(upstreams);
  if (error) general.unshift(upstreams.length > 0 ? `${error}; the last good copy stays in use` : error);
  else if (upstreams.length === 0) general.unshift('it has not been fetched yet');
  return [
    ...problems
      .slice(0, MAX_LINES_REPORTED)
      .map(({ line, message }) => ({ place: `${place}, line ${line}`, message, unread: 1 })),
    ...(unshown > 0
      ? [{ place, message: `${plural(unshown, 'more problem')}; exitpool parse lists them all`, unread: unshown }]
      : []),
    ...general.map((message) => ({ place, message })),
  ];
}

type Mentions = [Mention, ...Mention[]];

function* merged(mentions: Mention[]): Steps<Listing[]> {
  const byDial = new Map<string, Mentions>();
  for (const mention of mentions) {
    yield;
    addTo(byDial, identityOf(mention.upstream) + (mention.settings.via ?? ''), mention);
  }
  const taken = new Set<string>();
  const listings: Listing[] = [];
  for (const [key, same] of byDial) {
    yield;
    const { upstream, ids, subscription, settings } = same[0];
    const { via, url, place = `subscription ${subscription}` } = settings;
    const dial = via ? identityOf(upstream) : key;
    let id = ids?.[dial] ?? firstIdOf(upstream, dial);
    // Two sources once gave the same link. If it has changed in only one, either version may be the one that works.
    if (!via) taken.add((id = freeId(id, taken)));
    listings.push({ upstream: listed(id, same), source: url ? 'url' : subscription ? 'file' : 'link', place, via });
  }
  const own = new Set(listings.flatMap(({ source, upstream }) => (source === 'link' ? upstream.name : [])));
  for (const { source, upstream } of listings)
    if (source !== 'link' && namesOf(upstream).some((name) => own.has(name))) upstream.isNamesake = true;
  return listings;
}

/** For each setting, the first mention that gives it wins. */
function listed(id: string, mentions: Mentions): ListedUpstream {
  const first = <T>(pick: (mention: Mention) => T | undefined): T | undefined =>
    mentions.map(pick).find((value) => value !== undefined);
  const { upstream } = mentions[0];
  const written = mentions.flatMap(({ settings, upstream }) => [settings.name ?? '', upstream.name]);
  const namer = mentions.find(({ settings, upstream }) => settings.name || upstream.name);
  const rivals = namer?.subscription ? mentions.filter(({ subscription }) => subscription === namer.subscription) : [];
  const given = bestName(rivals.map(({ upstream }) => upstream.name)) ?? written.find(Boolean) ?? '';
  const name = displayName({ ...upstream, name: given });
  // A name from the profile may hide the provider's, which still tells the country and the price.
  const names = [...new Set([given, ...written])].filter(Boolean);
  // A profile may name a proxy by its address, which must hold when a second one joins it there.
  const otherNames = !given && upstream.label ? [displayName({ ...upstream, label: undefined })] : names.slice(1);
  return {
    id,
    name,
    ...(otherNames.length > 0 && { otherNames }),
    protocol: upstream.protocol,
    country:
      first(({ settings }) => settings.country?.toLowerCase()) ??
      first(({ upstream }) => upstream.country) ??
      names.map(countryOf).find(Boolean),
    multiplier: names.map(multiplierOf).find((multiplier) => multiplier !== 1) ?? 1,
    tier: first(({ settings }) => settings.tier) ?? 1,
    weight: first(({ settings }) => settings.weight) ?? 1,
    mux: first(({ settings }) => settings.mux) ?? 0,
    subscriptions: [...new Set(mentions.flatMap(({ subscription }) => subscription ?? []))],
    ...(mentions[0].settings.url && { fetched: true }),
    ...dialledAs(name === upstream.name ? upstream : { ...upstream, name }),
  };
}
