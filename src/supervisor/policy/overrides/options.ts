/** Finds what an operator wants selected, from part of its name. */
import type { Selection } from '../../../cluster/topology/intent.ts';
import { ExitpoolError } from '../../../lib/errors.ts';
import { didYouMean, printable, someOf } from '../../../lib/text.ts';
import { DIRECT, isWayOut, REJECT } from '../../../routing/rule.ts';
import { withFront, type ListedUpstream } from '../../../upstreams/listed.ts';
import { settingsOf, type Snapshot } from '../state.ts';
import { bestFits, poolsListing, titleOf } from './lookup.ts';

const MOST_LISTED = 20;

interface Option {
  selection: Selection;
  names: readonly string[];
  upstream?: ListedUpstream;
}

/** Among the pool's members and choices. Any other pool comes after those that fit as well. */
export function findOption(state: Snapshot, pool: string, text: string): Selection {
  const { config, members, candidates, refused } = state.setup;
  const { choices, select } = settingsOf(state, pool);
  const asPool = (name: string): Option => ({
    selection: { kind: 'pool', name },
    names: [name, config.pools[name]?.label ?? name],
  });
  const others = [...Object.keys(config.pools).filter((name) => name !== pool), DIRECT, REJECT].map(asPool);
  const offered = others.filter(({ selection: { name } }) => choices.includes(name) || name === select);
  const servers = (members.get(pool) ?? []).map(({ upstream }) => asServer(upstream));
  const id = state.intent.exits.find((exit) => exit.id === text)?.upstream.id ?? text;
  const named =
    offered.find(({ selection }) => selection.name === text) ?? servers.find(({ selection }) => selection.id === id);
  if (named) return named.selection;
  if (text === pool)
    throw new ExitpoolError('conflict', `${pool} cannot lead to itself. --auto gives the choice back.`);

  // Nobody must go direct by a slip of the hand, and `us` means a country before it means a part of Russia.
  const pools = (options: Option[]): Option[] => options.filter(({ selection }) => !isWayOut(selection.name));
  const [first, ...more] =
    [
      bestFits([...servers, ...offered], text, { whole: true }),
      bestFits(others, text, { whole: true }),
      servers.filter(({ upstream }) => upstream?.country === text.toLowerCase()),
      bestFits([...servers, ...pools(offered)], text),
      bestFits(pools(others), text),
    ].find(({ length }) => length > 0) ?? [];
  if (first && more.length === 0) return first.selection;
  if (first) throw several(state, text, [first, ...more]);

  const listed = [...candidates.values()].map(({ upstream }) => asServer(upstream));
  const stranger = candidates.get(id)?.upstream ?? bestFits(listed, text)[0]?.selection;
  if (stranger?.id) {
    const pools = poolsListing(state, stranger.id);
    const where = pools.length > 0 ? `${someOf(pools)}, not to ${pool}. Choose the pool with --pool` : 'no pool';
    throw new ExitpoolError('conflict', `${stranger.name} belongs to ${where}.`);
  }
  const [unusable] = bestFits(
    refused.map((each) => ({ ...each, names: [each.upstream.name] })),
    text,
  );
  if (unusable) throw new ExitpoolError('conflict', `${unusable.upstream.name} cannot be used: ${unusable.reason}.`);
  const hint = didYouMean(
    text,
    [...others, ...servers.slice(0, 2000)].flatMap(({ names }) => names),
  );
  throw new ExitpoolError(
    'not_found',
    `Nothing in ${pool} has "${text}" in its name.${hint} \`exitpool upstreams\` lists what there is.`,
  );
}

function asServer(upstream: ListedUpstream): Option {
  const { id, name, otherNames = [] } = upstream;
  return { selection: { kind: 'upstream', name, id }, names: [name, ...otherNames], upstream };
}

function several(state: Snapshot, text: string, options: Option[]): ExitpoolError {
  const lines = options
    .slice(0, MOST_LISTED)
    .map(({ selection: { id, name }, upstream }) =>
      printable(upstream ? `  ${withFront(upstream)} (${id})` : `  ${titleOf(state, name)}, a pool`),
    );
  const rest = options.length > MOST_LISTED ? [`  and ${options.length - MOST_LISTED} more`] : [];
  const head = `"${text}" fits ${options.length} names. Give more of one, or an id:`;
  return new ExitpoolError('bad_input', [head, ...lines, ...rest].join('\n'));
}
