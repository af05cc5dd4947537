"""The five abstract components, their stock kinds, the engine and the LP and QP wrappers."""
