import { setTimeout as sleep } from 'node:timers/promises';
import { ExitpoolError } from '../lib/errors.ts';
import { printableJson } from '../lib/text.ts';
import { SECOND } from '../lib/units.ts';
import { print } from './options.ts';
import { isScreen, labelled, paint } from './screen.ts';

const EVERY_MS = SECOND;
/** The alternate screen, with no cursor and no wrapping, which would move the lines below. */
const ENTER = '\x1b[?1049h\x1b[?25l\x1b[?7l';
const LEAVE = '\x1b[?7h\x1b[?25h\x1b[?1049l';

/** Prints the cluster's answer. With `watch` it keeps asking, and waits out a cluster that is away. */
export async function showOrWatch<View>(
  ask: () => Promise<View>,
  describe: (view: View) => string,
  options: { watch?: boolean; json?: boolean },
): Promise<void> {
  if (!options.watch) {
    const view = await ask();
    return print(options, view, () => describe(view));
  }
  await watch(async () => {
    try {
      const view = await ask();
      return () => (options.json ? printableJson(view) : describe(view));
    } catch (error) {
      if (!(error instanceof ExitpoolError) || error.code === 'bad_input') throw error;
      const { code, message } = error;
      return () =>
        options.json ? printableJson({ error: { code, message } }) : labelled('Waiting: ', message, 'warn');
    }
  }, options);
}

/** Shows what `look` gives until a signal, or until the reader has gone. Off a screen, it prints each change. */
async function watch(look: () => Promise<() => string>, { json }: { json?: boolean }): Promise<never> {
  const { stdout } = process;
  const inPlace = isScreen(stdout) && !json;
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(0));
  stdout.on('error', () => process.exit(0));
  let describe = (): string => '';
  if (inPlace) {
    process.once('exit', () => stdout.write(LEAVE));
    stdout.on('resize', () => draw(describe())).write(ENTER);
  }
  let printed: string | undefined;
  for (;;) {
    describe = await look();
    const text = describe();
    if (inPlace) draw(text);
    else if (text !== printed) stdout.write(json ? `${text}\n` : `--- ${clockTime()}\n${text}\n\n`);
    printed = text;
    await sleep(EVERY_MS);
  }
}

/** Writes over the last frame in one piece and never blanks the screen, which is what would flicker. */
function draw(text: string): void {
  const lines = text.split('\n');
  const room = Math.max(1, (process.stdout.rows || Infinity) - 1);
  const hidden = lines.length > room ? `, ${lines.length - room} more below` : '';
  const frame = [...lines.slice(0, room), paint('dim', `${clockTime()}${hidden}. Ctrl-C ends this.`)];
  process.stdout.write(`\x1b[H${frame.map((line) => `\x1b[K${line}`).join('\n')}\x1b[J`);
}

function clockTime(): string {
  return new Date().toTimeString().slice(0, 8);
}
