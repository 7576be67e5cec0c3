import { loadSecrets } from '../../cluster/deploy/credentials.ts';
import { loadIntent } from '../../cluster/deploy/intent-file.ts';
import { SHARE_NAME } from '../../cluster/render/processes.ts';
import { assertNewPortsFree, openNative } from '../../cluster/runtime/native/open.ts';
import type { Outdated, RuntimeContext } from '../../cluster/runtime/runtime.ts';
import type { Profile } from '../../config/profile/profile.ts';
import { readRequest } from '../../config/request.ts';
import { ExitpoolError, messageOf } from '../../lib/errors.ts';
import { createLog, silentLog } from '../../lib/log.ts';
import { plural } from '../../lib/text.ts';
import { SECOND } from '../../lib/units.ts';
import type { Takeover } from '../../supervisor/context.ts';
import { State } from '../../supervisor/policy/state.ts';
import type { Supervisor } from '../../supervisor/supervisor.ts';
import type { Common } from '../options.ts';
import { Incumbent, OWN_RELEASE } from '../restart/incumbent.ts';
import { FORMAT, type News, type Order, type Replace } from '../restart/messages.ts';
import { loaderFor, topologyBeforeStart } from '../serve.ts';
import { stopSignal } from '../signals.ts';

const BUSY_EVERY_MS = 5 * SECOND;

/** The supervisor after a restart. `up` is its parent, and holds the folder's lock. */
export async function takeOver({ dir }: Common): Promise<void> {
  if (!process.send) throw new ExitpoolError('bad_input', 'Only `exitpool up` runs this. Use `exitpool restart`.');
  // The lock has gone with `up`, so another may start at once. The other processes go on, as after any crash.
  process.on('disconnect', () => process.exit(1));
  if (!process.connected) process.exit(1);
  const log = createLog();
  const signal = stopSignal();
  let isServing = false;
  try {
    const order = await nextOrder('prepare');
    if (order.format !== FORMAT) throw new Error('it cannot take over from this `up`. Stop that, and start it again');
    const context = { dir, secrets: await loadSecrets(dir, log), signal, log };
    const profile = await rehearse(order, context);
    tell({ type: 'prepared' });
    await nextOrder('serve');
    const takeover: Takeover = { to: OWN_RELEASE, old_connections: null, notes: [] };
    const beforeListening = async (supervisor: Supervisor, outdated?: Outdated): Promise<void> => {
      await supervisor.replaceGateway();
      // The new gateway serves by now, so a count that cannot be had is no reason to go back.
      takeover.old_connections = (await supervisor.gateway.call('list', {}).catch(() => undefined))?.retired ?? null;
      takeover.notes = outdated ? notesOn(outdated) : [];
    };
    await new Incumbent(order.request, context, replace).serve(profile, { isRestart: true, beforeListening }, () => {
      isServing = true;
      log.info(`restarted: ${OWN_RELEASE.version} in ${OWN_RELEASE.path} serves, on Node ${OWN_RELEASE.node}`);
      for (const note of takeover.notes) log.info(note);
      tell({ type: 'serving', takeover });
    });
  } catch (error) {
    // `up` ends a successor that has failed.
    if (!isServing) return tell({ type: 'failed', cause: messageOf(error) });
    process.channel?.unref();
    throw error;
  }
  // A fetch that is still under way must not keep a replaced supervisor about.
  process.exit(0);
}

/** All of a start that changes nothing, while the old supervisor is still in charge. It fetches and installs what is missing. */
async function rehearse({ request, ports }: Order & { type: 'prepare' }, context: RuntimeContext): Promise<Profile> {
  const quietly = { ...context, log: silentLog };
  await import('../../admin/api/server.ts');
  const { profile } = await readRequest(request, quietly);
  await assertNewPortsFree(profile, ports);
  // Downloads have time limits of their own.
  const busy = setInterval(() => tell({ type: 'busy' }), BUSY_EVERY_MS);
  try {
    const runtime = await openNative(request, profile, quietly);
    const setup = await loaderFor(runtime, quietly).open(runtime.profile, 'missing');
    const state = new State(setup, await loadIntent(runtime.dir, silentLog));
    runtime.render(topologyBeforeStart(state, runtime, context));
    return profile;
  } finally {
    clearInterval(busy);
  }
}

function notesOn({ exits, processes }: Outdated): string[] {
  const renewed = `${plural(exits.length, 'exit')} with another config: each is replaced, and then drains`;
  const until = (name: string): string =>
    name === SHARE_NAME
      ? "until `exitpool reload`, which closes the phones' connections once"
      : 'until exitpool is stopped and started';
  return [
    ...(exits.length > 0 ? [renewed] : []),
    ...processes.flatMap((name) => (name.startsWith('demo-') ? [] : `${name} runs as it was started ${until(name)}`)),
  ];
}

const replace: Replace = async (succession, stepDown) => {
  tell({ type: 'replace', succession });
  let order = await nextOrder('stepDown', 'verdict');
  if (order.type === 'stepDown') {
    // What it could not save is no reason to hold up its successor.
    await stepDown().catch(() => {});
    tell({ type: 'steppedDown' });
    order = await nextOrder('verdict');
  }
  if ('cause' in order.verdict) throw new Error(order.verdict.cause);
  return order.verdict.takeover;
};

function tell(news: News): void {
  // `disconnect` tells of a parent that has gone.
  process.send?.(news, () => {});
}

function nextOrder<Type extends Order['type']>(...types: Type[]): Promise<Extract<Order, { type: Type }>> {
  return new Promise((resolve) => {
    const listener = (order: Order): void => {
      if (!types.includes(order.type as Type)) return;
      process.off('message', listener);
      resolve(order as Extract<Order, { type: Type }>);
    };
    process.on('message', listener);
  });
}
