/**
 * A writer's hold on a device, which keeps our other writers away. A store is held by the locks of its host
 * (`StoreClaim`), and a real device by a lease in its attributes (`DeviceClaim`).
 */
export interface Claim {
  /** Throws a "busy" error if another writer has the device. */
  take(): void | Promise<void>;
  /** Call before a change that a loss of the claim would make harmful. Throws unless it is still held. */
  confirm(): void | Promise<void>;
  /** A claim that cannot be given back ends with its process, or runs out. */
  release(): void | Promise<void>;
}
