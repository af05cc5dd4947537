"""The theorems about EiQSG and Pd-EiQSG, in finite form.

Throughout, e_k = dist²(x_k, X*), h_k = ((f(x_k) − f* − ε)/L)^(1/p) and
E_k = 12d²α_k + 4(1 + R)·d·v_k·α_k + 4R·d·v_k + (1 + R)²·v_k².
"""
