/** Other versions of exitpool: today's sources with some changes, bundled as a release is. */
import { cp, mkdtemp, readFile, realpath, rm, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { bundleCli, bundleGateway } from '../../../scripts/bundle-programs.js';
import { ROOT } from '../../lab/index.js';
import { processesNaming } from '../../lab/processes.js';

/** `edits` maps a file to `[text, replacement]`. Gives the package's folder. */
export async function buildVersion(lab, version, edits = {}) {
  const folder = await mkdtemp(join(lab.folder, `${version}-`));
  for (const name of ['src', 'templates', 'package.json', 'docker-compose.template.yml', 'dist/dashboard'])
    await cp(join(ROOT, name), join(folder, name), { recursive: true });
  await symlink(await realpath(join(ROOT, 'node_modules')), join(folder, 'node_modules'));
  const all = {
    'package.json': [/"version": "[^"]+"/, `"version": "${version}"`],
    // Each chunk imports this, so none keeps its name from one version to the next.
    'src/lib/errors.ts': ['export function messageOf', `globalThis.builtAs = '${version}';\n$&`],
    ...edits,
  };
  for (const [file, [text, replacement]] of Object.entries(all)) {
    const before = await readFile(join(folder, file), 'utf8');
    const after = before.replace(text, replacement);
    if (after === before) throw new Error(`${file} no longer holds ${text}`);
    await writeFile(join(folder, file), after);
  }
  await bundleCli(join(folder, 'src/cli/main.ts'), join(folder, 'dist'));
  await bundleGateway(join(folder, 'src/gateway/main.ts'), join(folder, 'dist/gateway/main.cjs'));
  await rm(join(folder, 'src'), { recursive: true });
  return folder;
}

/** As npm does it: nothing of the old folder stays. `files` are written over the new one's. */
export async function installOver(place, source, files = {}) {
  await rm(place, { recursive: true, force: true });
  await cp(source, place, { recursive: true });
  for (const [file, content] of Object.entries(files)) await writeFile(join(place, file), content);
}

/** The pids of `up`, and of the supervisors that it has started. */
export async function supervisorsOf(cluster) {
  const all = await processesNaming(`--dir ${cluster.dir}`);
  const running = (word) => all.filter(({ command }) => command.includes(`main.js ${word} `)).map(({ pid }) => pid);
  return { up: running('up'), children: running('take-over') };
}
