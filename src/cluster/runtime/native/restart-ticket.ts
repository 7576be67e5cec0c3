/**
 * How `exitpool restart` names the copy to run. The path goes through the cluster's own folder, and only the file's name
 * through the API, so the admin's login alone runs no other program.
 */
import { randomBytes } from 'node:crypto';
import { lchown, rm, stat } from 'node:fs/promises';
import { z } from 'zod';
import { ExitpoolError } from '../../../lib/errors.ts';
import { silentLog } from '../../../lib/log.ts';
import { PACKAGE_ROOT } from '../../../lib/package.ts';
import { readVersioned, storedFile, writeVersioned, type VersionedFile } from '../../../lib/versioned-file.ts';

const programSchema = z.object({ node: z.string(), root: z.string() });
export type Program = z.output<typeof programSchema>;

export const OWN_PROGRAM: Program = { node: process.execPath, root: PACKAGE_ROOT };

/** The ticket names this process's Node and package, and lasts while `use` runs. */
export async function withTicket<T>(dir: string, use: (ticket: string) => Promise<T>): Promise<T> {
  const ticket = randomBytes(16).toString('hex');
  const file = ticketFile(dir, ticket);
  await writeVersioned(file, OWN_PROGRAM);
  try {
    // A system service runs under an account of its own.
    if (process.getuid?.() === 0) await stat(dir).then(({ uid, gid }) => lchown(file.path, uid, gid));
    return await use(ticket);
  } finally {
    await rm(file.path, { force: true });
  }
}

export async function redeemTicket(dir: string, ticket: string): Promise<Program> {
  const file = ticketFile(dir, ticket);
  const program = await readVersioned(file, silentLog);
  if (!program) throw new ExitpoolError('bad_input', `ticket: ${dir} holds no such ticket`);
  await rm(file.path, { force: true });
  return program;
}

function ticketFile(dir: string, ticket: string): VersionedFile<Program> {
  return storedFile(dir, `restart-${ticket}.json`, programSchema);
}
