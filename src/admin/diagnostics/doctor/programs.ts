import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { ensureCores, needsV2ray } from '../../../cluster/install/cores.ts';
import { findHaproxy } from '../../../cluster/install/haproxy.ts';
import { releaseOf } from '../../../cluster/install/release.ts';
import type { Config } from '../../../config/config.ts';
import { messageOf } from '../../../lib/errors.ts';
import { silentLog } from '../../../lib/log.ts';
import { CORE_NAMES, type CoreBinary, type CoreName } from '../../../upstreams/cores/core.ts';
import { inspectCore } from '../../../upstreams/cores/version.ts';
import type { Inspection, Trouble } from './findings.ts';
import { waysToGet } from './symptoms.ts';

/** Whether `up` would get this core by itself. */
export function isInstallable(core: CoreName, { auto, folder }: Config['install']): boolean {
  const release = releaseOf(core);
  return (
    auto || [release, release?.substitute].some((each) => folder && each && existsSync(join(folder, each.archive)))
  );
}

/** Finds HAProxy and the cores as `up` would, and installs none. */
export async function inspectPrograms({ binaries, install }: Config): Promise<Inspection & { cores: CoreBinary[] }> {
  const troubles: Trouble[] = [];
  const sound = { ...binaries };
  const wrongPath = (name: keyof typeof binaries, message: string): undefined => {
    sound[name] = undefined;
    troubles.push({
      message: `${message}.`,
      fix: `Correct binaries.${name} in the profile, or remove it to use the copy on PATH.`,
    });
  };
  for (const name of CORE_NAMES) {
    const path = binaries[name];
    if (path)
      await inspectCore(name, path).catch((error: unknown) => wrongPath(name, `binaries.${name}: ${messageOf(error)}`));
  }
  const [haproxy, { cores }] = await Promise.all([
    findHaproxy({ binaries }).catch((error: unknown) => wrongPath('haproxy', messageOf(error))),
    ensureCores([], { binaries: sound, auto: false, ownProxies: [], log: silentLog }),
  ]);
  const found = [...(haproxy ? [{ name: 'haproxy', ...haproxy }] : []), ...cores];
  const parts = found.map(({ name, version }) => `${name} ${version}`);
  for (const [name, installable] of [
    ['haproxy', install.auto],
    ['v2ray', isInstallable('v2ray', install)],
  ] as const) {
    if ((name === 'v2ray' && !needsV2ray(cores)) || binaries[name] || found.some((each) => each.name === name))
      continue;
    if (installable) parts.push(`${name} is installed at the first start`);
    else troubles.push({ message: `${name} is not installed, and install.auto is off.`, fix: waysToGet(name) });
  }
  return { detail: parts.join(', '), troubles, cores };
}
