import { realpath } from 'node:fs/promises';
import { dirname } from 'node:path';
import { importClash } from '../../config/import/import.ts';
import { readClashSource } from '../../config/import/source.ts';
import { grouped } from '../../config/import/write.ts';
import { parseProfile } from '../../config/profile/load.ts';
import { ExitpoolError } from '../../lib/errors.ts';
import { createLog } from '../../lib/log.ts';
import { plural, printable, someOf } from '../../lib/text.ts';
import { saveProfile, type InitOptions } from '../new-profile.ts';
import { print, upCommand } from '../options.ts';

const NOUNS = { servers: 'server', subscriptions: 'subscription', pools: 'pool', rules: 'rule', rule_sets: 'rule set' };

/** Writes a Clash profile over in exitpool's words, and lists every line that differs. */
export async function initFromClash(argument: string, sources: string[], options: InitOptions): Promise<void> {
  const { profile } = options;
  if (sources.length > 0 || options.preset !== undefined)
    throw new ExitpoolError(
      'bad_input',
      '--import writes the whole profile, so it takes no other source and no --preset',
    );
  const paths = await Promise.all([argument, profile].map((path) => realpath(path).catch(() => undefined)));
  if (paths[0] && paths[0] === paths[1])
    throw new ExitpoolError(
      'bad_input',
      `${profile}: this is the Clash profile itself. Name another file with --profile`,
    );
  const { name, bytes, ...origin } = await readClashSource(argument);
  const { text, notes, counts } = placing(name, () => importClash(bytes, { ...origin, destination: dirname(profile) }));
  const log = createLog();
  for (const { line, message } of grouped(notes)) log.warn(`${name}:${line}: ${message}`);
  if (counts.servers + counts.subscriptions === 0)
    throw new ExitpoolError('bad_input', 'No server is usable, so nothing was written');
  placing(`${name} would not make a valid profile, so nothing was written`, () => parseProfile(text, ''));

  await saveProfile(text, options);

  const next = upCommand(options);
  const held = Object.entries(NOUNS).flatMap(([key, noun]) => {
    const count = counts[key as keyof typeof NOUNS];
    return count > 0 ? plural(count, noun) : [];
  });
  const differing = new Set(notes.map(({ line }) => line)).size;
  const lines = [
    `Wrote ${printable(profile)} with ${someOf(held, held.length)}.`,
    ...(differing > 0
      ? [`${plural(differing, 'line')} could not be carried over as written. The profile ends with that list.`]
      : []),
    `Next: ${printable(next)}`,
  ];
  const problems = notes.map(({ line, message }) => ({ place: `${name}:${line}`, line, message }));
  print(options, { profile, ...counts, problems, next }, () => lines.join('\n'));
}

/** Puts `place` before what is wrong, in place of any line of a profile that was never written. */
function placing<T>(place: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw error instanceof ExitpoolError
      ? new ExitpoolError(error.code, `${place}: ${error.message.replace(/^:\d+: /gm, '')}`)
      : error;
  }
}
