import { expect, test } from 'vitest';
import { addInTurn, claim, newInlet } from '../../src/gateway/listeners/associations.ts';

test("on a shared UDP port, one user's silent associations do not all stand before another's", async () => {
  const inlet = newInlet();
  const socket = { readable: true };
  const added = [];
  async function associate(name) {
    const caller = { socket, account: { user: { name } } };
    await addInTurn(inlet, '127.0.0.1', { caller, declaredPort: 0, targets: new Map() }, caller);
    added.push(name);
  }
  const silent = Array.from({ length: 1000 }, () => associate('hog'));
  await associate('ann');
  expect(added.length).toBeLessThan(10);
  expect(claim(inlet, '127.0.0.1', 5000).caller.account.user.name).toBe('ann');

  // Those whose client has gone take no turn.
  socket.readable = false;
  await Promise.all(silent);
  expect([inlet.associations.get('127.0.0.1').length < 10, inlet.queues.size]).toEqual([true, 0]);
});
