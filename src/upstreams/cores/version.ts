import { execa } from 'execa';
import { existsSync } from 'node:fs';
import { ExitpoolError } from '../../lib/errors.ts';
import { printable } from '../../lib/text.ts';
import { SECOND } from '../../lib/units.ts';
import { isV2ray4, toolBeside, V2RAY_4_TOOL } from './command.ts';
import type { CoreBinary, CoreName } from './core.ts';

const BANNERS: Record<CoreName, RegExp> = {
  v2ray: /^V2Ray v?(\d+\.\d+\S*)/m,
  xray: /^Xray v?(\d+\.\d+\S*)/m,
  'sing-box': /^sing-box version v?(\d+\.\d+\S*)/m,
};

/** Asks a program for its version, and throws if it is not that core. */
export async function inspectCore(name: CoreName, path: string): Promise<CoreBinary> {
  let said = '';
  // `-version` goes first: given `version`, v2ray 4 would start serving.
  for (const argument of name === 'sing-box' ? ['version'] : ['-version', 'version']) {
    const run = await execa(path, [argument], { all: true, reject: false, stdin: 'ignore', timeout: 10 * SECOND });
    if (run.code) throw new ExitpoolError('unavailable', `cannot run ${path} as ${name} (${run.code})`);
    const version = BANNERS[name].exec(run.all)?.[1];
    if (version) {
      const core = { name, version, path };
      if (isV2ray4(core) && !(await hasTool(path))) return { ...core, lacksTool: true };
      if (name !== 'sing-box') return core;
      return { ...core, tags: /^Tags: (\S+)/m.exec(run.all)?.[1]?.split(',') ?? [] };
    }
    said = printable(run.all.trim().replace(/\n.*/s, '')).slice(0, 100);
    if (Object.values(BANNERS).some((banner) => banner.test(run.all))) break;
  }
  throw new ExitpoolError('bad_input', `${path} is not ${name}: asked for its version, it said "${said}"`);
}

function hasTool(program: string): Promise<boolean> {
  // A bare name has no folder to look in.
  return toolBeside(program, V2RAY_4_TOOL).then(existsSync, () => false);
}
