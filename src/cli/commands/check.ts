import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { asRequested } from '../../cluster/demo/profile.ts';
import { loadSecrets } from '../../cluster/deploy/credentials.ts';
import { FileTree } from '../../cluster/deploy/file-tree.ts';
import { checkHaproxyConfig } from '../../cluster/haproxy/check.ts';
import { ensureCores, needsV2ray } from '../../cluster/install/cores.ts';
import { findHaproxy } from '../../cluster/install/haproxy.ts';
import { HAPROXY_FILE } from '../../cluster/render/processes.ts';
import { render } from '../../cluster/render/render.ts';
import { coreImage } from '../../cluster/runtime/compose/images.ts';
import { lastNativeLayout } from '../../cluster/runtime/native/network.ts';
import { installOptions, nativeTarget } from '../../cluster/runtime/native/programs.ts';
import { SetupLoader, type CoreSupply } from '../../cluster/setup/loader.ts';
import { emptyIntent } from '../../cluster/topology/intent.ts';
import { topologyOf } from '../../cluster/topology/topology.ts';
import { readRequest } from '../../config/request.ts';
import { createLog } from '../../lib/log.ts';
import { plural, printable } from '../../lib/text.ts';
import { readOwnLists } from '../../routing/lists/load.ts';
import { fillUntested, resetForColdStart } from '../../supervisor/policy/placement/cold-start.ts';
import { State } from '../../supervisor/policy/state.ts';
import { checkConfig } from '../../upstreams/cores/check.ts';
import { CORE_NAMES } from '../../upstreams/cores/core.ts';
import { print, requestOf, type Common, type RunOptions } from '../options.ts';

interface Verdict {
  file: string;
  result: 'ok' | 'refused' | 'skipped';
  detail?: string;
}

/** A dry run: renders into a scratch folder and installs nothing, so a running cluster is not touched. */
export async function check(options: Common & RunOptions): Promise<number> {
  const log = createLog();
  const request = requestOf(options);
  const { profile: written } = await readRequest(request, { dir: options.dir, log });
  await readOwnLists(written.routing.lists);
  const install = installOptions(written, log);
  const [{ cores: installed }, haproxy] = await Promise.all([ensureCores([], install), findHaproxy(install)]);
  // A core that `up` would install is judged by its pinned version, and its configs are skipped.
  const cores = CORE_NAMES.map(
    (name) => installed.find((core) => core.name === name) ?? coreImage(name, written.images),
  );

  const scratch = await mkdtemp(join(tmpdir(), 'exitpool-check-'));
  try {
    const layout = await lastNativeLayout(scratch, log);
    const secrets = await loadSecrets(scratch, log);
    const profile = asRequested(request, written, layout, secrets);
    // As in `up`, another core is got only for upstreams that those at hand cannot run.
    const isAtHand = (core: (typeof cores)[number]): boolean =>
      installed.includes(core) || (core.name === 'v2ray' && needsV2ray(installed, request.demo));
    const supply: CoreSupply = (wanted) =>
      Promise.resolve({ cores: cores.filter((core) => isAtHand(core) || wanted.includes(core.name)), failures: {} });
    const loader = new SetupLoader({ dir: options.dir, layout, supply, log });
    await loader.open(profile, 'missing');
    await loader.getMissingCores([]);
    const { setup } = loader;
    const { notes } = setup;
    const state = new State(setup, emptyIntent());
    resetForColdStart(state);
    fillUntested(state, 0);
    const target = nativeTarget(scratch, {
      haproxy: haproxy ?? { path: 'haproxy' },
      demo: request.demo ? cores[0] : undefined,
    });
    const { files } = render(topologyOf(setup, layout, secrets, state.intent), target);
    await new FileTree(scratch).write(files);

    const verdicts: Verdict[] = [];
    for (const file of files.keys()) {
      const coreName = CORE_NAMES.find((name) => file.endsWith(`/${name}.json`));
      if (!coreName && file !== HAPROXY_FILE) continue;
      const core = installed.find(({ name }) => name === coreName);
      const path = join(scratch, file);
      const checking = coreName ? core && checkConfig(core, path) : haproxy && checkHaproxyConfig(haproxy, path);
      const detail = checking ? await checking : 'its program is not installed';
      verdicts.push({ file, result: !checking ? 'skipped' : detail ? 'refused' : 'ok', detail });
    }
    const ok = verdicts.every(({ result }) => result !== 'refused');
    print(options, { ok, upstreams: setup.candidates.size, problems: notes, files: verdicts }, () =>
      [
        `The profile is valid: ${plural(setup.candidates.size, 'usable upstream')}, ${plural(notes.length, 'problem')}.`,
        ...verdicts.map(({ file, result, detail }) =>
          printable(`  ${result.padEnd(7)} ${file}${detail ? `: ${detail}` : ''}`),
        ),
      ].join('\n'),
    );
    return ok ? 0 : 2;
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}
