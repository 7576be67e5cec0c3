/** Saves the profile that `init` has made. */
import { writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ExitpoolError, messageOf, systemCode } from '../lib/errors.ts';
import { makePrivateDir, writeAtomic } from '../lib/files.ts';
import { PACKAGE_ROOT } from '../lib/package.ts';
import type { Common } from './options.ts';

export type InitOptions = Pick<Common, 'profile' | 'dir' | 'json'> & {
  preset?: string;
  import?: string;
  protocol?: string;
  force?: boolean;
};

/** As a URL, since editors end a path at its first space. */
const SCHEMA_LINE = `# yaml-language-server: $schema=${pathToFileURL(join(PACKAGE_ROOT, 'packaging/profile.schema.json')).href}\n`;

export async function saveProfile(yaml: string, { profile, force }: InitOptions): Promise<void> {
  const text = SCHEMA_LINE + yaml;
  try {
    await makePrivateDir(dirname(profile));
    await (force ? writeAtomic(profile, text) : writeFile(profile, text, { flag: 'wx', mode: 0o600 }));
  } catch (error) {
    const exists = systemCode(error) === 'EEXIST' && (error as NodeJS.ErrnoException).path === profile;
    const cause = exists ? 'it exists already. Add --force to replace it' : `cannot write it: ${messageOf(error)}`;
    throw new ExitpoolError('bad_input', `${profile}: ${cause}`);
  }
}
