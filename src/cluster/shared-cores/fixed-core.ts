import { complaintIn } from '../../upstreams/cores/check.ts';
import { seatOfTag } from '../../upstreams/cores/shared-config.ts';
import { KeptCore } from './kept-core.ts';

/** A core that reads its exits only as it starts. One that leaves is taken from its file, and HAProxy sends it nothing. */
export class FixedCore extends KeptCore {
  #mustRestart = false;

  protected opened(found: number[]): void {
    // It may be running, and must not be restarted for what it refused under the last supervisor.
    for (const seat of this.held.size > 0 ? this.missing : [])
      if (this.wanted.isDown(seat.number)) this.refuse(seat, 'it did not start with this upstream');
    this.#mustRestart = this.#takeMissing() && found.length > 0;
  }

  protected async catchUp(): Promise<void> {
    const { running, crashes } = this.status;
    if (!running && crashes > 0) await this.#refuseCulprit();
    await this.release();
    // Only a core that has the number of one that has just ended gets new exits.
    if (this.#takeMissing()) this.#mustRestart = true;
    await this.save();
    if (!this.#mustRestart || (!running && crashes === 0)) return;
    this.#mustRestart = false;
    await this.parts.processes.restart(this.name);
  }

  #takeMissing(): boolean {
    const { missing } = this;
    for (const seat of missing) this.held.set(seat.number, seat);
    return missing.length > 0;
  }

  /** A core that will not start names the first handler at fault: by its tag, or sing-box by its place in the list. */
  async #refuseCulprit(): Promise<void> {
    const output = await this.parts.processes.output(this.name);
    const [fatal = ''] = /(FATAL|Failed to start).*/.exec(output) ?? [];
    const place = /outbounds?\[(\d+)\]/.exec(fatal)?.[1];
    const tag = place ? this.saved.flatMap(({ outbounds }) => outbounds)[Number(place)]?.tag : /seat-\d+/.exec(fatal);
    const culprit = this.held.get(seatOfTag(tag) ?? 0);
    if (!culprit) return;
    this.refuse(culprit, complaintIn(output, culprit.text));
    this.#mustRestart = true;
  }
}
