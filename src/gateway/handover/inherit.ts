import type { Socket as UdpSocket } from 'node:dgram';
import { on } from 'node:events';
import { messageOf } from '../../lib/errors.ts';
import { takeBooks, takeMemory } from './memory.ts';
import { HANDOVER_VERSION, OWN_SOCKETS, type Step, type StepAnswer } from './messages.ts';
import type { GatewayParts } from './parts.ts';
import type { Retirees } from './retirees.ts';

/** Takes over from the gateway that started this process, and gives the id of the order that it did so on. */
export async function inherit(parts: GatewayParts, retirees: Retirees): Promise<string> {
  const { accounts, pools, listeners, reports, control } = parts;
  const answer = (message: StepAnswer): void => void process.send!(message, undefined, {}, () => {});
  const handles = new Map<string, object>();
  let order = '';
  const take = async (step: Step, handle: object): Promise<void> => {
    switch (step.type) {
      case 'prepare':
        if (step.version !== HANDOVER_VERSION) throw new Error(`it knows no hand-over of version ${step.version}`);
        order = step.order;
        listeners.arrange(parts.plan().ports);
        takeMemory(pools, step.memory);
        // An operator's holds count from the first connection.
        return pools.askHaproxy();
      case 'tcp':
        return void handles.set(step.name, handle);
      case 'count':
        takeBooks(accounts, step.books);
        takeMemory(pools, step.memory);
        return step.retirees.forEach((record) => retirees.add(record));
      case 'udp':
        if (step.name === OWN_SOCKETS.picks) return pools.picks.adopt(handle as UdpSocket);
        if (!listeners.relays.has(step.name)) return void (handle as UdpSocket).close();
        return listeners.relays.get(step.name)!.adopt(handle as UdpSocket);
      case 'serve':
        reports.server.listen(handles.get(OWN_SOCKETS.reports));
        control.listen(handles.get(OWN_SOCKETS.control));
        for (const name of Object.values(OWN_SOCKETS)) handles.delete(name);
        listeners.adopt(handles);
    }
  };

  const steps = on(process, 'message', { close: ['disconnect'] }) as AsyncIterable<[Step, object]>;
  answer({ type: 'done' });
  if (process.connected) {
    for await (const [step, handle] of steps) {
      try {
        await take(step, handle);
      } catch (error) {
        answer({ type: 'refused', cause: messageOf(error) });
        continue;
      }
      answer({ type: 'done' });
      if (step.type === 'serve') return order;
    }
  }
  throw new Error('the gateway that started this one has ended');
}
