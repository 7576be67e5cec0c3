import { statSync } from 'node:fs';
import { execa } from 'execa';
import { SYSTEM } from '../system-places.ts';
import { run, succeeds } from './manager.ts';

const NO_SHELL = '/usr/sbin/nologin';

/** The account that the system's service runs as. */
export class SystemAccount {
  readonly #ids: { uid: number; gid: number };

  private constructor(uid: number, gid: number) {
    this.#ids = { uid, gid };
  }

  /** Makes it, unless it is there. */
  static async open(): Promise<SystemAccount> {
    const id = async (which: string): Promise<number> => Number(await run('id', which, SYSTEM.account));
    if (!(await succeeds(id('-u'))))
      await run('useradd', '--system', '--user-group', '--home-dir', SYSTEM.dir, '--shell', NO_SHELL, SYSTEM.account);
    return new SystemAccount(await id('-u'), await id('-g'));
  }

  /** The system is asked, since every folder on the way counts. */
  can(access: 'read' | 'enter or run', path: string): Promise<boolean> {
    return succeeds(execa('test', [access === 'read' ? '-r' : '-x', path], { ...this.#ids, cwd: '/' }));
  }

  owns(path: string): boolean {
    return statSync(path, { throwIfNoEntry: false })?.uid === this.#ids.uid;
  }

  async own(folder: string): Promise<void> {
    // A link in there is the account's doing, and must not be followed.
    await run('chown', '-RP', `${this.#ids.uid}:${this.#ids.gid}`, folder);
  }

  /** It may then read what is in the folder, and change nothing. systemd reads the variables as root. */
  async share(folder: string): Promise<void> {
    await run('chown', '-RP', `0:${this.#ids.gid}`, folder);
    await run('find', folder, '!', '-type', 'l', '!', '-name', 'environment', '-exec', 'chmod', 'g=rX,o=', '{}', '+');
  }
}
