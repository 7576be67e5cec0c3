import { ExitpoolError } from '../../lib/errors.ts';
import type { SocketAddress } from '../../lib/net/endpoint.ts';
import { askLine } from '../../lib/net/lines.ts';

// HAProxy reads a line into one buffer.
const COMMANDS_PER_LINE = 100;

/** Sends one line to a worker's or the master's socket, and returns all that it answers. */
export function ask(address: SocketAddress, line: string): Promise<string> {
  return askLine('HAProxy', address, line);
}

/** The answers to any number of commands. */
export async function askInLines(askIt: (line: string) => Promise<string>, commands: string[]): Promise<string> {
  let replies = '';
  for (const line of linesOf(commands)) replies += await askIt(line);
  return replies;
}

/** Runs commands whose success is silence. Any other reply is a failure. */
export async function command(address: SocketAddress, commands: string[]): Promise<void> {
  for (const line of linesOf(commands)) {
    const reply = (await ask(address, line)).trim();
    if (reply)
      throw new ExitpoolError('failed', `HAProxy answered "${reply.split('\n')[0]}" to: ${line.slice(0, 200)}`);
  }
}

/** The master keeps its connection open until told to quit. */
export async function askMaster(address: SocketAddress, line: string): Promise<string> {
  const reply = await ask(address, `${line};quit`);
  // Just after a reload it hangs up on callers. That must not read as "no old worker holds a connection".
  if (!reply.trim()) throw new ExitpoolError('unavailable', "HAProxy's master hung up");
  return reply;
}

function* linesOf(commands: string[]): Generator<string> {
  for (let first = 0; first < commands.length; first += COMMANDS_PER_LINE)
    yield commands.slice(first, first + COMMANDS_PER_LINE).join(';');
}
