/** The real cores that tests run. Debian packages only v2ray, so the others are built once from pinned Go modules. */
import { execa } from 'execa';
import { existsSync } from 'node:fs';
import { mkdir, rename } from 'node:fs/promises';
import { homedir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';

export const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'exitpool-test');

const GO_BUILDS = {
  v2ray5: { module: 'github.com/v2fly/v2ray-core/v5@v5.52.0', main: './main', file: 'v2ray-v5.52.0/main' },
  xray: { module: 'github.com/xtls/xray-core@v1.260327.0', main: './main', file: 'xray-v1.260327.0/main' },
  'sing-box': {
    module: 'github.com/sagernet/sing-box@v1.13.14',
    main: './cmd/sing-box',
    file: 'sing-box-v1.13.14/sing-box',
    flags: [
      '-tags=with_quic,with_utls,with_wireguard,with_gvisor',
      '-ldflags=-X github.com/sagernet/sing-box/constant.Version=1.13.14 -checklinkname=0',
    ],
  },
};

/** Not a core: the benchmarks and the importer's test compare with it. */
const MIHOMO = {
  module: 'github.com/metacubex/mihomo@v1.19.10',
  main: '.',
  file: 'mihomo-v1.19.10/mihomo',
  flags: ['-ldflags=-X github.com/metacubex/mihomo/constant.Version=v1.19.10'],
};

export const CORES = ['v2ray4', ...Object.keys(GO_BUILDS)];

const building = new Map();

/** The path of a core, by one of the names in CORES. `v2ray4` is whichever v2ray is on PATH. */
export async function coreBinary(name) {
  if (name === 'v2ray4') return programOnPath('v2ray');
  const recipe = GO_BUILDS[name];
  if (!recipe) throw new Error(`Unknown core "${name}": choose from ${CORES.join(', ')}`);
  return built(recipe);
}

export const mihomoBinary = () => built(MIHOMO);

async function built(recipe) {
  const path = join(CACHE, recipe.file);
  if (!existsSync(path)) {
    if (!building.has(path)) building.set(path, build(recipe, path));
    await building.get(path);
  }
  return path;
}

export function programOnPath(name) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/sbin'];
  const path = folders.map((folder) => join(folder, name)).find((candidate) => existsSync(candidate));
  if (!path) throw new Error(`The tests need ${name}, which is not on PATH: see CONTRIBUTING.md`);
  return path;
}

async function build({ module, main, flags = [] }, path) {
  await mkdir(dirname(path), { recursive: true });
  const go = execa({ cwd: CACHE, env: { CGO_ENABLED: '0' } });
  const { stdout } = await go(programOnPath('go'), ['mod', 'download', '-json', module]);
  // Another test process may be building too, and must never run half a file.
  const partial = `${path}.${process.pid}`;
  await go(programOnPath('go'), ['build', '-C', JSON.parse(stdout).Dir, ...flags, '-o', partial, main]);
  await rename(partial, path);
}
