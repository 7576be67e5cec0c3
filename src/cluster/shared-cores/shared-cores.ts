/** This folder gives the shared cores their exits: over gRPC while a core runs, and in its file for its next start. */
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { CORES_FOLDER } from '../render/processes.ts';
import type { CoreRendering } from '../render/shared-core.ts';
import type { ProcessStatus } from '../runtime/process-manager.ts';
import { seatOf } from '../topology/seating.ts';
import type { Slot } from '../topology/topology.ts';
import { FixedCore } from './fixed-core.ts';
import { removeConfigs, type KeptCore, type KeptCoreParts } from './kept-core.ts';
import { LiveCore } from './live-core.ts';

export class SharedCores {
  readonly #parts: KeptCoreParts;
  readonly #cores = new Map<string, KeptCore>();
  /** The cores that have configs. */
  #names?: string;
  #isListening = false;

  constructor(parts: KeptCoreParts) {
    this.#parts = parts;
  }

  /** Resolves once each core has a file to start from. */
  async follow(wanted: CoreRendering[]): Promise<void> {
    const byName = new Map(wanted.map((each) => [each.process.name, each]));
    for (const [name, core] of this.#cores) {
      if (byName.get(name)?.process.revision === core.wanted.process.revision) continue;
      this.#cores.delete(name);
      await core.stop();
    }
    for (const [name, rendering] of byName) {
      const core = this.#cores.get(name);
      if (core) core.wanted = rendering;
      else await this.#open(name, rendering);
    }
    await this.#prune();
  }

  /** Has each core catch up, in the background. What fails is tried again at the next call. */
  sync(): void {
    for (const core of this.#cores.values()) void core.sync();
  }

  statusOf({ core = '', number, exit }: Slot): ProcessStatus {
    return this.#cores.get(core)?.statusOf(seatOf(number), exit?.id) ?? { running: false, crashes: 0 };
  }

  /** Leaves the processes as they are. */
  async stop(): Promise<void> {
    const cores = [...this.#cores.values()];
    this.#cores.clear();
    await Promise.all(cores.map((core) => core.stop()));
  }

  async #open(name: string, rendering: CoreRendering): Promise<void> {
    const core = new (rendering.api ? LiveCore : FixedCore)(rendering, this.#parts);
    await core.open();
    this.#cores.set(name, core);
    if (!this.#isListening) this.#parts.processes.onChange(() => this.sync());
    this.#isListening = true;
  }

  /** A config that no core runs would keep credentials lying about. */
  async #prune(): Promise<void> {
    const names = [...this.#cores.keys()].join();
    if (names === this.#names) return;
    const folder = join(this.#parts.dir, CORES_FOLDER);
    for (const name of await readdir(folder).catch(() => []))
      if (!this.#cores.has(name)) await removeConfigs(join(folder, name));
    this.#names = names;
  }
}
