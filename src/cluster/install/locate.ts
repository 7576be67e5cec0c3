import { accessSync, constants, statSync } from 'node:fs';
import { delimiter, isAbsolute, join } from 'node:path';

/** Debian leaves these out of an ordinary user's PATH, and keeps HAProxy there. */
export const SBIN_FOLDERS = ['/usr/local/sbin', '/usr/sbin', '/sbin', '/opt/homebrew/sbin'];

export function executableName(program: string): string {
  return process.platform === 'win32' ? `${program}.exe` : program;
}

/** Relative entries are left out: what runs must not depend on the current folder. */
export function pathFolders(): string[] {
  return (process.env.PATH ?? '').split(delimiter).filter((folder) => isAbsolute(folder));
}

/** Every copy of a program in these folders, in their order. */
export function locate(program: string, folders = pathFolders()): string[] {
  return [...new Set(folders)].map((folder) => join(folder, executableName(program))).filter(isExecutable);
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
