import { MINUTE } from '../../lib/units.ts';
import type { Dispatcher, Reply } from '../dispatcher.ts';
import { asRefusal, Refusal } from '../refusal.ts';
import type { Caller } from './caller.ts';
import type { Intake } from './intake.ts';
import {
  COMMAND,
  METHOD,
  parseGreeting,
  parseLogin,
  parseRequest,
  parseRequest4,
  reply,
  reply4,
} from './socks-messages.ts';
import type { UdpRelay } from './udp.ts';

const GRANTED = { 4: reply4(true), 5: reply(0) };

export function isSocks([version]: Buffer): boolean {
  return version === 4 || version === 5;
}

export async function serveSocks(caller: Caller, intake: Intake, dispatcher: Dispatcher, udp: UdpRelay): Promise<void> {
  const { socket } = caller;
  const version = intake.bytes[0] === 4 ? 4 : 5;
  const answer: Reply = (refusal) => {
    if (!refusal) socket.write(GRANTED[version]);
    else caller.dismiss(version === 4 ? reply4(false) : reply(refusal.socksCode), intake);
  };
  try {
    // SOCKS4 has no password, so where a login is needed its request is refused.
    if (version === 5 && !(await negotiate(caller, intake))) return;
    const request = await intake.read(version === 4 ? parseRequest4 : parseRequest);
    caller.stopWaiting();
    if (!request) return void socket.destroy();
    const { command, host, port, userId } = request;
    if (userId && !caller.needsLogin) await caller.logIn(userId, Buffer.alloc(0));
    if (command === COMMAND.connect)
      return await dispatcher.open(caller, { host, port, network: 'tcp' }, intake, answer);
    const refusal = caller.admit() ?? caller.objection ?? caller.excess;
    if (refusal) throw refusal;
    if (command !== COMMAND.associate || version === 4 || !caller.plan.udp)
      throw new Refusal('unsupported', 'this port does not take that command');
    socket.write(reply(0, await udp.associate(caller, request)));
    intake.release();
    // Nothing more is sent on it, so only this tells when the client has vanished.
    socket.setKeepAlive(true, MINUTE).resume();
  } catch (error) {
    answer(asRefusal(error));
  }
}

/** Says whether the client has got in. */
async function negotiate(caller: Caller, intake: Intake): Promise<boolean> {
  const { socket, needsLogin, isWelcome } = caller;
  const offered = await intake.read(parseGreeting);
  // A login that is not needed may still name a country or a session.
  const acceptable = !isWelcome ? [] : needsLogin ? [METHOD.password] : [METHOD.password, METHOD.none];
  const method = acceptable.find((each) => offered?.includes(each));
  if (method === undefined) {
    caller.dismiss(Buffer.from([5, METHOD.unacceptable]), intake);
    return false;
  }
  socket.write(Buffer.from([5, method]));
  if (method === METHOD.none) return true;
  const login = await intake.read(parseLogin);
  if (!login || !(await caller.logIn(login.name, login.password))) {
    caller.dismiss(Buffer.from([1, 1]), intake);
    return false;
  }
  socket.write(Buffer.from([1, 0]));
  caller.awaitRequest();
  return true;
}
