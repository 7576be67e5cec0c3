/** One line on a terminal's stderr. Anywhere else, and among JSON logs, nothing is written. */
import { logsAsJson, showBelowLog } from '../lib/log.ts';
import { shortened } from '../lib/table.ts';
import { printable } from '../lib/text.ts';
import { SECOND } from '../lib/units.ts';
import { isScreen } from './screen.ts';

const BAR_WIDTH = 24;
const SPINNER = '|/-\\';
const FRAME_MS = 200;

export function showsProgress(): boolean {
  return isScreen(process.stderr) && !logsAsJson();
}

export function showBar(done: number, total: number, note: string): void {
  showLine(`[${'#'.repeat((done / total) * BAR_WIDTH).padEnd(BAR_WIDTH)}] ${done}/${total}, ${note}`);
}

/** A spinner and the time taken, for work of unknown length. Work that ends within a frame shows nothing. */
export async function whileShowing<T>(first: string, work: (say: (doing: string) => void) => Promise<T>): Promise<T> {
  const startedAt = performance.now();
  let doing = first;
  let frame = 0;
  const timer = setInterval(() => {
    const seconds = Math.floor((performance.now() - startedAt) / SECOND);
    showLine(`${SPINNER[frame++ % SPINNER.length]} ${doing} (${seconds} s)`);
  }, FRAME_MS);
  try {
    return await work((next) => (doing = next));
  } finally {
    clearInterval(timer);
    showLine('');
  }
}

/** An empty one clears it. */
export function showLine(text: string): void {
  if (showsProgress()) showBelowLog(shortened(printable(text), (process.stderr.columns || 80) - 1));
}
