import { createLog, logsAsJson } from '../lib/log.ts';
import { printable } from '../lib/text.ts';

/** Says on stderr why a command ends. */
export function tellFailure(message: string, hint = ''): void {
  if (logsAsJson()) return createLog().error(message);
  console.error(`exitpool: ${message.split('\n').map(printable).join('\n')}${hint}`);
}
